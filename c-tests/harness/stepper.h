/* Stops a thread at a chosen instruction of a call, as a collector's signal or the scheduler could.
 * It takes the trap flag, which only x86-64 lets a program set. */
#ifndef STEPPER_H
#define STEPPER_H

#include "harness.h"

/* Runs `call` in the calling thread, and stops it in a signal handler at `step`, or sooner if
 * it is about to sleep without a limit. There is a step just before and just after each instruction
 * whose effect another thread could see. One thread at a time. */
void run_stopping_at(int step, action *call, void *argument);
/* Likewise, and a sleep with a limit is the last step too. With `after_a_wake`, steps count from
 * the thread's first sleep: `await_stop` returns as that begins, and again once it has ended, when
 * the thread waits for `resume`. */
void run_waiter_stopping_at(int step, bool after_a_wake, action *call, void *argument);
/* Returns once the thread has stopped or `call` has returned. False means that a later step would
 * show nothing new. */
bool await_stop(void);
void resume(void);
/* Resumes the thread by a jump out of the handler, to the end of `run_stopping_at`. */
void resume_by_jump(void);

#endif
