/* What POSIX asks of mutexes and condition variables, beyond the cases in ../shared. */
#include "flavours.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t cond = PTHREAD_COND_INITIALIZER;

CASE(initialisers_and_default_attributes_agree) {
    pthread_mutexattr_t mutex_attr;
    pthread_condattr_t cond_attr;
    OK(pthread_mutexattr_init(&mutex_attr));
    OK(pthread_condattr_init(&cond_attr));
    for (int way = 0; way < 3; way++) {
        if (way > 0) {
            OK(pthread_mutex_init(&mutex, way == 1 ? NULL : &mutex_attr));
            OK(pthread_cond_init(&cond, way == 1 ? NULL : &cond_attr));
        }
        check_usable(&mutex);
        check_wakes(&mutex, &cond);
        OK(pthread_mutex_lock(&mutex));
        EXPECT(pthread_mutex_trylock(&mutex), EBUSY);
        OK(elsewhere(pthread_mutex_unlock, &mutex));
        OK(pthread_cond_destroy(&cond));
        OK(pthread_mutex_destroy(&mutex));
    }
}

CASE(unused_static_objects_can_be_destroyed) {
    OK(pthread_mutex_destroy(&mutex));
    OK(pthread_cond_destroy(&cond));
}

CASE(attributes_are_copied_at_init) {
    pthread_mutexattr_t attr;
    pthread_mutex_t second;
    OK(pthread_mutexattr_init(&attr));
    OK(pthread_mutexattr_settype(&attr, PTHREAD_MUTEX_RECURSIVE));
    OK(pthread_mutex_init(&mutex, &attr));
    OK(pthread_mutexattr_settype(&attr, PTHREAD_MUTEX_ERRORCHECK));
    OK(pthread_mutex_init(&second, &attr));
    OK(pthread_mutexattr_destroy(&attr));
    memset(&attr, 0xff, sizeof attr);
    OK(pthread_mutex_lock(&mutex));
    OK(pthread_mutex_lock(&mutex));
    OK(pthread_mutex_lock(&second));
    EXPECT(pthread_mutex_lock(&second), EDEADLK);
}

CASE(timedlock_goes_by_the_real_time_clock) {
    actor *holder = start_holder(&mutex);
    struct timespec deadline = after(CLOCK_REALTIME, 2 * MILLISECOND);
    EXPECT(pthread_mutex_timedlock(&mutex, &deadline), ETIMEDOUT);
    CHECK(has_passed(CLOCK_REALTIME, deadline));
    finish_holder(holder);
    OK(pthread_mutex_timedlock(&mutex, &deadline));
    CHECK(is_held(&mutex));
}

CASE(a_timed_relock_of_a_normal_mutex_runs_out) {
    OK(pthread_mutex_lock(&mutex));
    time_out_on(&mutex);
    EXPECT(pthread_mutex_timedlock(&mutex, &(struct timespec){0, -1}), EINVAL);
    EXPECT(pthread_mutex_timedlock(&mutex, &(struct timespec){0, SECOND}), EINVAL);
    OK(pthread_mutex_unlock(&mutex));
    check_usable(&mutex);
}

static void lock_twice(void *cancellable) {
    if (cancellable) OK(pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, NULL));
    OK(pthread_mutex_lock(&mutex));
    pthread_mutex_lock(&mutex);
    FAIL("relocking a normal mutex returned");
}

CASE(a_relock_of_a_normal_mutex_deadlocks) {
    actor *stuck = start_blocked(lock_twice, NULL);
    interrupt(stuck);
    await_blocked(stuck);
    CHECK(is_held(&mutex));
}

/* Conformance suites probe for a deadlock like this, and then go on to other mutexes. */
CASE(a_deadlocked_thread_can_be_cancelled_asynchronously) {
    for (int round = 0; round < 2; round++) {
        OK(pthread_mutex_init(&mutex, NULL));
        cancel(start_blocked(lock_twice, "cancellable"));
    }
    OK(pthread_mutex_init(&mutex, NULL));
    check_usable(&mutex);
}

/* By the wrong clock, one of these deadlines is long past and the other decades away. */
CASE(timedwait_goes_by_the_clock_attribute) {
    OK(pthread_mutex_lock(&mutex));
    for (int sharing = PTHREAD_PROCESS_PRIVATE; sharing <= PTHREAD_PROCESS_SHARED; sharing++) {
        EACH_CLOCK(clock) {
            init_cond(&cond, sharing, clock);
            struct timespec deadline = after(clock, MILLISECOND);
            EXPECT(pthread_cond_timedwait(&cond, &mutex, &deadline), ETIMEDOUT);
            CHECK(has_passed(clock, deadline));
            /* clockwait overrides the attribute. */
            EXPECT(cond_wait_within(&cond, &mutex, MILLISECOND), ETIMEDOUT);
            EXPECT(pthread_cond_timedwait(&cond, &mutex, &(struct timespec){0, SECOND}), EINVAL);
            CHECK(is_held(&mutex));
            OK(pthread_cond_destroy(&cond));
        }
    }
}

CASE(a_static_condition_variable_goes_by_the_real_time_clock) {
    struct timespec deadline = after(CLOCK_REALTIME, MILLISECOND);
    OK(pthread_mutex_lock(&mutex));
    EXPECT(pthread_cond_timedwait(&cond, &mutex, &deadline), ETIMEDOUT);
    CHECK(has_passed(CLOCK_REALTIME, deadline));
}

static void wait_long_past(void *unused) {
    (void)unused;
    OK(pthread_mutex_lock(&mutex));
    OK(pthread_cancel(pthread_self()));
    pthread_cond_timedwait(&cond, &mutex, &(struct timespec){1, 0});
}

CASE(a_wait_that_is_already_late_is_still_a_cancellation_point) {
    finish_cancelled(start(wait_long_past, NULL));
    EXPECT(pthread_mutex_trylock(&mutex), EBUSY);
}

CASE(a_condition_variable_can_be_reinitialised_straight_after_a_broadcast) {
    for (int sharing = PTHREAD_PROCESS_PRIVATE; sharing <= PTHREAD_PROCESS_SHARED; sharing++) {
        struct gate gate = {.mutex = &mutex, .cond = &cond, .tokens = 0};
        init_cond(&cond, sharing, CLOCK_REALTIME);
        actor *waiters[] = {start(wait_at, &gate), start(wait_at_timed, &gate)};
        await_waiting(&gate, COUNT(waiters));
        admit(&gate, COUNT(waiters));
        OK(pthread_cond_destroy(&cond));
        memset(&cond, 0xff, sizeof cond);
        finish_all(waiters, COUNT(waiters));
        for (size_t i = 0; i < sizeof cond; i++) EXPECT(((unsigned char *)&cond)[i], 0xff);
    }
}

CASE(a_mutex_can_be_destroyed_after_a_wait_with_it) {
    check_wakes(&mutex, &cond);
    OK(pthread_mutex_lock(&mutex));
    EXPECT(cond_wait_within(&cond, &mutex, 0), ETIMEDOUT);
    OK(pthread_mutex_unlock(&mutex));
    OK(pthread_mutex_destroy(&mutex));
}

CASE(a_plain_mutex_has_no_ceiling_and_is_not_robust) {
    int ceiling;
    EACH_TYPE(type) {
        mutex_init(&mutex, type);
        pass_through(&mutex);
        EXPECT(pthread_mutex_getprioceiling(&mutex, &ceiling), EINVAL);
        EXPECT(pthread_mutex_setprioceiling(&mutex, 1, &ceiling), EINVAL);
        OK(pthread_mutex_lock(&mutex));
        EXPECT(pthread_mutex_consistent(&mutex), EINVAL);
        OK(pthread_mutex_unlock(&mutex));
        check_usable(&mutex);
    }
}
