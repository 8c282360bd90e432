/* Signals interrupt waits without the caller seeing it: no EINTR, and errno as it was. */
#include "subject.h"

/* No system call sets this. */
enum { MARK = 12345 };

static mutex_t mutex;
static cond_t cond = COND_INITIALIZER;
static struct gate gate = {.mutex = &mutex, .cond = &cond};

struct call {
    action *run;
    void *argument;
};

static void keeping_errno(void *argument) {
    struct call *call = argument;
    errno = MARK;
    call->run(call->argument);
    EXPECT(errno, MARK);
}

static actor *start_and_pester(struct call *call) {
    actor *waiter = start_blocked(keeping_errno, call);
    for (int i = 0; i < 10; i++) interrupt(waiter);
    await_blocked(waiter);
    return waiter;
}

CASE(an_acquire_goes_on_waiting) {
    struct call calls[] = {{pass_through, &mutex}, {pass_through_timed, &mutex}};
    mutex_init(&mutex, NORMAL);
    for (int i = 0; i < COUNT(calls); i++) {
        OK(mutex_lock(&mutex));
        actor *waiter = start_and_pester(&calls[i]);
        errno = MARK;
        OK(mutex_unlock(&mutex));
        EXPECT(errno, MARK);
        finish(waiter);
    }
}

CASE(a_wait_goes_on_waiting) {
    struct call calls[] = {{wait_at, &gate}, {wait_at_timed, &gate}};
    mutex_init(&mutex, ERRORCHECK);
    for (int i = 0; i < COUNT(calls); i++) {
        actor *waiter = start_and_pester(&calls[i]);
        errno = MARK;
        admit(&gate, 1);
        EXPECT(errno, MARK);
        finish(waiter);
    }
}

static void time_out_twice(void *unused) {
    (void)unused;
    mutex_t own;
    EXPECT(mutex_lock_within(&mutex, 3 * MILLISECOND), ETIMEDOUT);
    mutex_init(&own, NORMAL);
    OK(mutex_lock(&own));
    struct timespec deadline = after(CLOCK_REALTIME, 3 * MILLISECOND);
    int result;
    do result = cond_wait_until(&cond, &own, CLOCK_REALTIME, &deadline);
    while (result == 0);
    EXPECT(result, ETIMEDOUT);
    CHECK(has_passed(CLOCK_REALTIME, deadline));
    OK(mutex_unlock(&own));
}

/* A wait that began afresh after each signal would never end. */
CASE(a_deadline_neither_shrinks_nor_grows) {
    mutex_init(&mutex, NORMAL);
    OK(mutex_lock(&mutex));
    actor *waiter = start(keeping_errno, &(struct call){time_out_twice, NULL});
    while (!is_done(waiter)) interrupt(waiter);
    finish(waiter);
}

static struct guarded data;
static _Atomic pthread_t targets[3];

static void do_nothing(int signal) { (void)signal; }

static void contend_and_signal(int thread) {
    targets[thread] = pthread_self();
    errno = MARK;
    mutex_lock_somehow(&mutex);
    work_on(&data);
    /* The threads are joined in order, so a later one's id is still valid. */
    pthread_t target = targets[thread + random_below(COUNT(targets) - thread)];
    if (target) pthread_kill(target, SIGUSR2);
    OK(mutex_unlock(&mutex));
    EXPECT(errno, MARK);
}

CASE(exclusion_holds_in_a_storm) {
    OK(sigaction(SIGUSR2, &(struct sigaction){.sa_handler = do_nothing}, NULL));
    mutex_init(&mutex, NORMAL);
    long steps = stress(COUNT(targets), contend_and_signal);
    EXPECT(data.count, steps);
}

CASE(errors_leave_errno_alone) {
    mutex_init(&mutex, ERRORCHECK);
    errno = MARK;
    EXPECT(mutex_unlock(&mutex), EPERM);
    EXPECT(cond_wait(&cond, &mutex), EPERM);
    OK(mutex_lock(&mutex));
    EXPECT(mutex_lock(&mutex), EDEADLK);
    EXPECT(mutex_try(&mutex), EBUSY);
    EXPECT(mutex_destroy(&mutex), EBUSY);
    EXPECT(cond_wait_until(&cond, &mutex, CLOCK_REALTIME, &(struct timespec){0, -1}), EINVAL);
    EXPECT(cond_wait_within(&cond, &mutex, 0), ETIMEDOUT);
    EXPECT(errno, MARK);
}
