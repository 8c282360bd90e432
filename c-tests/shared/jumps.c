/* A signal handler leaves a condition wait by siglongjmp, as a timeout built on `alarm` does. POSIX
 * leaves that undefined. glibc treats it as it does a cancellation: the waiter is withdrawn, and
 * lands holding the mutex. */
#include "subject.h"

#include <setjmp.h>

#ifndef SUBJECT_LIBRARY
#include "flavours.h"
#endif

static mutex_t mutex;
static cond_t cond = COND_INITIALIZER;
static struct gate gate = {.mutex = &mutex, .cond = &cond};
static sigjmp_buf landing;

static void jump(int signal) {
    (void)signal;
    siglongjmp(landing, 1);
}

/* Anything that still points into the abandoned frames now finds rubbish. */
__attribute__((noinline)) static void overwrite_stack(void) {
    volatile unsigned char frames[32 * 1024];
    for (size_t i = 0; i < sizeof frames; i++) frames[i] = 0xa5;
}

static void wait_until_jump(void *timed) {
    OK(mutex_lock(&mutex));
    gate.waiting++;
    if (sigsetjmp(landing, true) == 0)
        for (;;) OK(timed ? cond_wait_within(&cond, &mutex, HOUR) : cond_wait(&cond, &mutex));
    /* glibc leaves the thread open to asynchronous cancellation. */
    OK(pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, NULL));
    overwrite_stack();
    gate.waiting--;
    OK(mutex_unlock(&mutex));
    /* This runs any clean-up handler that the wait has left registered. */
    pthread_exit(NULL);
}

/* The jumper waits between two others, and each of those must get a signal of its own. */
static void check_jump(void *timed) {
    actor *before = start(wait_at, &gate);
    await_waiting(&gate, 1);
    actor *jumper = start(wait_until_jump, timed);
    await_waiting(&gate, 2);
    actor *behind = start(wait_at, &gate);
    await_waiting(&gate, 3);
    await_blocked(jumper);
    OK(pthread_kill(thread_of(jumper), SIGUSR2));
    finish(jumper);
    for (int left = 1; left >= 0; left--) {
        admit(&gate, 1);
        await_waiting(&gate, left);
    }
    finish(before);
    finish(behind);
}

static void check_jumps(void) {
    OK(sigaction(SIGUSR2, &(struct sigaction){.sa_handler = jump}, NULL));
    mutex_init(&mutex, ERRORCHECK);
    check_jump(NULL);
    check_jump("timed");
    check_wakes(&mutex, &cond);
    OK(cond_destroy(&cond));
    OK(mutex_destroy(&mutex));
}

CASE(out_of_a_wait) { check_jumps(); }

#ifndef SUBJECT_LIBRARY
CASE(out_of_a_wait_on_a_process_shared_condition_variable) {
    init_cond(&cond, PTHREAD_PROCESS_SHARED, CLOCK_REALTIME);
    check_jumps();
}
#endif
