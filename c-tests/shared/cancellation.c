/* Waiting on a condition variable is a cancellation point. Acquiring a lock is not. */
#include "subject.h"

static mutex_t mutex;
static cond_t cond = COND_INITIALIZER;
static struct gate gate = {.mutex = &mutex, .cond = &cond};

/* The gate's handler releases the mutex, which an error-checking one allows its owner alone. */
CASE(the_handler_runs_with_the_lock_held) {
    EACH_TYPE(type) {
        mutex_init(&mutex, type);
        actor *waiters[] = {start(wait_at, &gate), start(wait_at_timed, &gate)};
        await_waiting(&gate, 2);
        cancel(waiters[1]);
        cancel(waiters[0]);
        EXPECT(gate.waiting, 0);
        OK(mutex_destroy(&mutex));
    }
    mutex_init(&mutex, NORMAL);
    check_wakes(&mutex, &cond);
    OK(cond_destroy(&cond));
}

CASE(the_handler_waits_for_the_lock) {
    mutex_init(&mutex, ERRORCHECK);
    actor *waiter = start(wait_at, &gate);
    await_waiting(&gate, 1);
    OK(mutex_lock(&mutex));
    OK(pthread_cancel(thread_of(waiter)));
    await_blocked(waiter);
    EXPECT(gate.waiting, 1);
    OK(mutex_unlock(&mutex));
    finish_cancelled(waiter);
    EXPECT(gate.waiting, 0);
}

static void wait_already_cancelled(void *unused) {
    (void)unused;
    OK(pthread_cancel(pthread_self()));
    wait_at(&gate);
}

CASE(a_pending_request_acts_on_entry) {
    mutex_init(&mutex, ERRORCHECK);
    finish_cancelled(start(wait_already_cancelled, NULL));
    check_usable(&mutex);
    OK(cond_destroy(&cond));
}

static void wait_uncancellable(void *unused) {
    (void)unused;
    int previous;
    OK(pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, NULL));
    wait_at(&gate);
    OK(pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, &previous));
    EXPECT(previous, PTHREAD_CANCEL_DEFERRED);
    OK(pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &previous));
    EXPECT(previous, PTHREAD_CANCEL_DISABLE);
}

CASE(a_wait_respects_and_keeps_the_threads_settings) {
    mutex_init(&mutex, NORMAL);
    actor *waiter = start(wait_uncancellable, NULL);
    await_waiting(&gate, 1);
    OK(pthread_cancel(thread_of(waiter)));
    await_blocked(waiter);
    admit(&gate, 1);
    finish(waiter);
}

static void wait_then_linger(void *unused) {
    (void)unused;
    wait_at(&gate);
    for (;;) pause();
}

/* If the first waiter is cancelled inside its wait, the signal must reach the second. */
static void cancel_and_signal(int thread) {
    (void)thread;
    actor *first = start(wait_then_linger, NULL);
    await_waiting(&gate, 1);
    actor *second = start(wait_at, &gate);
    await_waiting(&gate, 2);
    bool cancel_first = random_below(2);
    if (cancel_first) OK(pthread_cancel(thread_of(first)));
    admit(&gate, 1);
    if (!cancel_first) OK(pthread_cancel(thread_of(first)));
    finish_cancelled(first);
    OK(mutex_lock(&mutex));
    bool first_took_the_token = gate.tokens == 0 && gate.waiting == 1;
    OK(mutex_unlock(&mutex));
    if (first_took_the_token) admit(&gate, 1);
    finish(second);
}

CASE(a_cancelled_waiter_swallows_no_signal) {
    mutex_init(&mutex, ERRORCHECK);
    /* The first cancellation loads the unwinder, which would use up the time for racing. */
    cancel_and_signal(0);
    stress(1, cancel_and_signal);
    OK(cond_destroy(&cond));
}

static atomic_int survivors;

static void use_locks_while_cancelled(void *timed) {
    OK(pthread_cancel(pthread_self()));
    (timed ? pass_through_timed : pass_through)(&mutex);
    OK(cond_signal(&cond));
    OK(cond_broadcast(&cond));
    survivors++;
    pthread_testcancel();
}

CASE(nothing_else_is_a_cancellation_point) {
    mutex_init(&mutex, NORMAL);
    /* Loading the unwinder would look like waiting for the lock. */
    finish_cancelled(start(use_locks_while_cancelled, NULL));
    OK(mutex_lock(&mutex));
    actor *plain = start_blocked(use_locks_while_cancelled, NULL);
    actor *timed = start_blocked(use_locks_while_cancelled, "timed");
    OK(mutex_unlock(&mutex));
    finish_cancelled(plain);
    finish_cancelled(timed);
    EXPECT(survivors, 3);
}

static atomic_bool is_over;

static void signal_without_end(void *unused) {
    (void)unused;
    while (!is_over) OK(cond_signal(&cond));
}

static void unlock(void *unused) {
    (void)unused;
    OK(mutex_unlock(&mutex));
}

static void wait_once_cancelled(void *unused) {
    (void)unused;
    OK(mutex_lock(&mutex));
    pthread_cleanup_push(unlock, NULL);
    OK(pthread_cancel(pthread_self()));
    OK(cond_wait(&cond, &mutex));
    pthread_cleanup_pop(true);
}

static void cancel_one_waiter(int thread) {
    (void)thread;
    finish_cancelled(start(wait_once_cancelled, NULL));
}

/* glibc misses the request if the signal comes before it sleeps. A waiter that spins would often. */
CASE(a_wait_that_never_sleeps_acts_on_a_request, .when = "adaptive") {
    mutex_init(&mutex, ERRORCHECK);
    actor *signaller = start(signal_without_end, NULL);
    cancel_one_waiter(0);
    stress(1, cancel_one_waiter);
    is_over = true;
    finish(signaller);
}

#ifndef SUBJECT_LIBRARY
/* Leaves the type as it finds it. */
static int cancel_type(void) {
    int type;
    OK(pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, &type));
    OK(pthread_setcanceltype(type, NULL));
    return type;
}

static void observe_settings(void *unused) {
    (void)unused;
    int state;
    OBSERVE(cancel_type());
    OK(pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state));
    OBSERVE(state);
}

static void wait_asynchronously(void *unused) {
    (void)unused;
    pthread_cleanup_push(observe_settings, NULL);
    OK(pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, NULL));
    wait_at(&gate);
    EXPECT(cancel_type(), PTHREAD_CANCEL_ASYNCHRONOUS);
    pthread_cleanup_pop(false);
}

/* What the handlers find depends on glibc's version: 2.43 runs them with cancellation deferred. */
CASE(an_asynchronous_thread_is_treated_as_by_glibc, .when = "defaults") {
    mutex_init(&mutex, ERRORCHECK);
    actor *signalled = start_blocked(wait_asynchronously, NULL);
    admit(&gate, 1);
    finish(signalled);
    cancel(start_blocked(wait_asynchronously, NULL));
    EXPECT(gate.waiting, 0);
    check_wakes(&mutex, &cond);
    OK(cond_destroy(&cond));
}
#endif

static atomic_bool is_shielded;

static void wait_then_shield(void *unused) {
    (void)unused;
    wait_at(&gate);
    OK(pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, NULL));
    is_shielded = true;
    usleep(100);
    is_shielded = false;
    OK(pthread_setcancelstate(PTHREAD_CANCEL_ENABLE, NULL));
    for (;;) pause();
}

static void cancel_as_the_wait_ends(void) {
    actor *waiter = start_blocked(wait_then_shield, NULL);
    OK(mutex_lock(&mutex));
    gate.tokens = 1;
    OK(mutex_unlock(&mutex));
    OK(cond_signal(&cond));
    struct timespec moment = after(CLOCK_MONOTONIC, random_below(30 * MICROSECOND));
    while (!has_passed(CLOCK_MONOTONIC, moment)) {}
    cancel(waiter);
    CHECK(!is_shielded);
    gate.tokens = 0;
}

/* The canceller finds the sleeper asynchronous, and its signal arrives after the wait. */
CASE(a_request_does_not_strike_once_cancellation_is_disabled, .when = "adaptive",
     .needs_hardware = "starting a thread takes milliseconds") {
    mutex_init(&mutex, NORMAL);
    for (int round = 0; round < 1000; round++) cancel_as_the_wait_ends();
}
