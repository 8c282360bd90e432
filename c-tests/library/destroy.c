/* A lock that a thread still waits for is in use, even in the moment when nobody holds it. */
#include "subject.h"

static lock_t lock;
static atomic_bool detained;

static void detain(int signal) {
    (void)signal;
    detained = true;
    AWAIT(!detained);
}

/* The waiter is kept in a signal handler, as if the scheduler had yet to run it. */
static void check_busy_during_hand_over(action *acquire) {
    OK(sigaction(SIGUSR2, &(struct sigaction){.sa_handler = detain}, NULL));
    EACH_TYPE(type) {
        mutex_init(&lock, type);
        OK(lock_acquire(&lock));
        actor *waiter = start_blocked(acquire, &lock);
        OK(pthread_kill(thread_of(waiter), SIGUSR2));
        AWAIT(detained);
        OK(lock_release(&lock));
        EXPECT(lock_destroy(&lock), EBUSY);
        detained = false;
        finish(waiter);
        OK(lock_destroy(&lock));
    }
}

CASE(refused_on_the_way_to_a_waiter, .when = "first-come") {
    check_busy_during_hand_over(pass_through);
}

CASE(refused_on_the_way_to_a_queued_waiter, .when = "composite") {
    check_busy_during_hand_over(pass_through);
    check_busy_during_hand_over(pass_through_timed);
}

static void give_up_or_pass_through(int thread) {
    (void)thread;
    int result = mutex_lock_within(&lock, random_below(200) * MICROSECOND);
    if (result == ETIMEDOUT) return;
    OK(result);
    sleep_for(random_below(100) * MICROSECOND);
    OK(lock_release(&lock));
}

/* Waiters who time out can leave nodes in the queue, and those are not users. */
CASE(allowed_once_every_waiter_has_left, .when = "default-wait") {
    mutex_init(&lock, NORMAL);
    OK(lock_acquire(&lock));
    actor *waiters[4];
    for (int i = 0; i < COUNT(waiters); i++) waiters[i] = start(time_out_on, &lock);
    finish_all(waiters, COUNT(waiters));
    OK(lock_release(&lock));
    OK(lock_destroy(&lock));

    mutex_init(&lock, NORMAL);
    stress(4, give_up_or_pass_through);
    OK(lock_destroy(&lock));
}

static lock_cond_t cond = LOCK_COND_INITIALIZER;

CASE(a_condition_variable_is_refused_until_its_waiter_is_signalled) {
    struct gate gate = {.mutex = &lock, .cond = &cond};
    mutex_init(&lock, NORMAL);
    actor *waiter = start(wait_at, &gate);
    await_waiting(&gate, 1);
    EXPECT(lock_cond_destroy(&cond), EBUSY);
    admit(&gate, 1);
    OK(lock_cond_destroy(&cond));
    finish(waiter);
}

CASE(a_destroyed_condition_variable_is_invalid_until_initialised, .when = "adaptive") {
    OK(lock_cond_destroy(&cond));
    OK(lock_acquire(&lock));
    EXPECT(lock_cond_wait(&cond, &lock), EINVAL);
    EXPECT(cond_wait_within(&cond, &lock, HOUR), EINVAL);
    EXPECT(lock_cond_signal(&cond), EINVAL);
    EXPECT(lock_cond_broadcast(&cond), EINVAL);
    EXPECT(lock_cond_destroy(&cond), EINVAL);
    OK(lock_release(&lock));
    OK(lock_cond_init(&cond));
    check_wakes(&lock, &cond);
}
