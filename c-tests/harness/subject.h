/* One set of names for the two things under test, so that a case in shared/ is written once:
 * lockwork.h when SUBJECT_LIBRARY is defined, and plain pthread calls otherwise. */
#ifndef SUBJECT_H
#define SUBJECT_H

#include "harness.h"

#ifdef SUBJECT_LIBRARY
#include <lockwork.h>

typedef lock_t mutex_t;
typedef lock_cond_t cond_t;
enum { NORMAL = LOCK_TYPE_NORMAL, RECURSIVE = LOCK_TYPE_RECURSIVE, ERRORCHECK = LOCK_TYPE_ERRORCHECK };
#define COND_INITIALIZER LOCK_COND_INITIALIZER
#define mutex_destroy lock_destroy
#define mutex_lock lock_acquire
#define mutex_try lock_try_acquire
#define mutex_lock_until lock_timed_acquire
#define mutex_unlock lock_release
#define cond_init lock_cond_init
#define cond_destroy lock_cond_destroy
#define cond_wait lock_cond_wait
#define cond_wait_until lock_cond_timed_wait
#define cond_signal lock_cond_signal
#define cond_broadcast lock_cond_broadcast

#else

typedef pthread_mutex_t mutex_t;
typedef pthread_cond_t cond_t;
enum { NORMAL = PTHREAD_MUTEX_NORMAL, RECURSIVE = PTHREAD_MUTEX_RECURSIVE, ERRORCHECK = PTHREAD_MUTEX_ERRORCHECK };
#define COND_INITIALIZER PTHREAD_COND_INITIALIZER
#define mutex_destroy pthread_mutex_destroy
#define mutex_lock pthread_mutex_lock
#define mutex_try pthread_mutex_trylock
#define mutex_lock_until pthread_mutex_clocklock
#define mutex_unlock pthread_mutex_unlock
#define cond_init(cond) pthread_cond_init(cond, NULL)
#define cond_destroy pthread_cond_destroy
#define cond_wait pthread_cond_wait
#define cond_wait_until pthread_cond_clockwait
#define cond_signal pthread_cond_signal
#define cond_broadcast pthread_cond_broadcast

#endif

#define EACH_TYPE(type) for (int type = 0; type < 3; type++)
#define EACH_CLOCK(clock) for (clockid_t clock = CLOCK_REALTIME; clock <= CLOCK_MONOTONIC; clock++)
_Static_assert(NORMAL == 0 && RECURSIVE == 1 && ERRORCHECK == 2, "EACH_TYPE counts on these");
_Static_assert(CLOCK_REALTIME + 1 == CLOCK_MONOTONIC, "EACH_CLOCK counts on these");

/* Initialises a mutex of the variant's kind and wait policy. */
void mutex_init(mutex_t *, int type);

/* Timed calls on the monotonic clock. */
int mutex_lock_within(mutex_t *, int64_t nanoseconds);
int cond_wait_within(cond_t *, mutex_t *, int64_t nanoseconds);
/* Takes the mutex by a plain, a repeated try or a repeated timed acquire, chosen at random. */
void mutex_lock_somehow(mutex_t *);

/* Actions on a `mutex_t *`: each acquires it and releases it. */
void pass_through(void *mutex);
void pass_through_timed(void *mutex);
void pass_through_without_timers(void *mutex);
/* An action that expects a short timed acquire to run out. */
void time_out_on(void *mutex);

/* The result of `call`, made by a new thread. */
int elsewhere(int (*call)(mutex_t *), mutex_t *);
/* Whether another thread's try fails. */
bool is_held(mutex_t *);
/* Checks that the mutex is free, still excludes, and still passes from a holder to a waiter. */
void check_usable(mutex_t *);

/* A thread that holds the mutex until it is told to let go. One at a time. */
actor *start_holder(mutex_t *);
void finish_holder(actor *);

/* Stages one waiter after another behind the caller, who holds the mutex, then checks that they
 * are served in that order, and the caller, who asks again at once, after them. `meanwhile`, if
 * given, runs after each arrival. */
void check_arrival_order(mutex_t *, void (*meanwhile)(mutex_t *, actor *first));

/* A unit of work that two threads must never do at once. */
struct guarded {
    volatile long count;
    volatile bool occupied;
};
void work_on(struct guarded *);

/* A condition variable with its mutex and predicate: each waiter needs a token to leave. */
struct gate {
    mutex_t *mutex;
    cond_t *cond;
    int waiting, tokens;
};
/* Actions on a `struct gate *`. Cancellation releases the mutex, which must then be held. */
void wait_at(void *gate);
void wait_at_timed(void *gate);
/* Returns once `count` threads have released the mutex inside their wait. */
void await_waiting(struct gate *, int count);
/* Adds one token and signals, or several and broadcasts. */
void admit(struct gate *, int count);
/* Checks that a signal and then a broadcast each reach the waiters. */
void check_wakes(mutex_t *, cond_t *);

#endif
