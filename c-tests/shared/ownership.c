/* Normal, recursive and error-checking locks, with pthread's meanings. */
#include "subject.h"

static mutex_t mutex;

CASE(try_takes_a_free_lock_only) {
    EACH_TYPE(type) {
        mutex_init(&mutex, type);
        actor *holder = start_holder(&mutex);
        for (int i = 0; i < 100; i++) EXPECT(mutex_try(&mutex), EBUSY);
        finish_holder(holder);
        check_usable(&mutex);
    }
}

CASE(normal_does_not_nest) {
    mutex_init(&mutex, NORMAL);
    OK(mutex_lock(&mutex));
    EXPECT(mutex_try(&mutex), EBUSY);
    OK(mutex_unlock(&mutex));
    CHECK(!is_held(&mutex));
}

CASE(normal_is_released_by_any_thread, .when = "!owner-only") {
    mutex_init(&mutex, NORMAL);
    OK(mutex_lock(&mutex));
    OK(elsewhere(mutex_unlock, &mutex));
    check_usable(&mutex);
}

CASE(release_by_another_thread_serves_a_waiter, .when = "!pi") {
    mutex_init(&mutex, NORMAL);
    OK(mutex_lock(&mutex));
    actor *waiter = start_blocked(pass_through, &mutex);
    OK(elsewhere(mutex_unlock, &mutex));
    finish(waiter);
    check_usable(&mutex);
}

CASE(normal_outlives_the_thread_that_took_it, .when = "!owner-only") {
    mutex_init(&mutex, NORMAL);
    OK(elsewhere(mutex_lock, &mutex));
    EXPECT(mutex_try(&mutex), EBUSY);
    OK(mutex_unlock(&mutex));
    check_usable(&mutex);
}

CASE(recursive_counts_every_way_in) {
    mutex_init(&mutex, RECURSIVE);
    OK(mutex_lock(&mutex));
    OK(mutex_try(&mutex));
    OK(mutex_lock_within(&mutex, 0));
    OK(mutex_lock(&mutex));
    for (int depth = 4; depth > 0; depth--) {
        CHECK(is_held(&mutex));
        OK(mutex_unlock(&mutex));
    }
    EXPECT(mutex_unlock(&mutex), EPERM);
    check_usable(&mutex);
}

CASE(errorcheck_refuses_its_owner) {
    mutex_init(&mutex, ERRORCHECK);
    OK(mutex_lock(&mutex));
    EXPECT(mutex_lock(&mutex), EDEADLK);
    EXPECT(mutex_lock_within(&mutex, HOUR), EDEADLK);
    EXPECT(mutex_try(&mutex), EBUSY);
    OK(mutex_unlock(&mutex));
    check_usable(&mutex);
}

CASE(only_the_owner_releases_a_checked_lock) {
    for (int type = RECURSIVE; type <= ERRORCHECK; type++) {
        mutex_init(&mutex, type);
        EXPECT(mutex_unlock(&mutex), EPERM);
        OK(mutex_lock(&mutex));
        EXPECT(elsewhere(mutex_unlock, &mutex), EPERM);
        CHECK(is_held(&mutex));
        OK(mutex_unlock(&mutex));
        EXPECT(mutex_unlock(&mutex), EPERM);
    }
}

/* A new thread reuses the stack and thread-local storage of the last, but is not the same owner. */
CASE(a_new_thread_does_not_inherit_ownership) {
    mutex_init(&mutex, RECURSIVE);
    OK(elsewhere(mutex_lock, &mutex));
    EXPECT(elsewhere(mutex_try, &mutex), EBUSY);
    EXPECT(elsewhere(mutex_unlock, &mutex), EPERM);
}

CASE(destroy_refuses_a_held_lock) {
    EACH_TYPE(type) {
        mutex_init(&mutex, type);
        OK(mutex_lock(&mutex));
        EXPECT(mutex_destroy(&mutex), EBUSY);
        EXPECT(elsewhere(mutex_destroy, &mutex), EBUSY);
        OK(mutex_unlock(&mutex));
        check_usable(&mutex);
        OK(mutex_destroy(&mutex));
    }
}

CASE(a_destroyed_lock_is_invalid_until_initialised) {
    EACH_TYPE(type) {
        mutex_init(&mutex, type);
        pass_through(&mutex);
        OK(mutex_destroy(&mutex));
        EXPECT(mutex_lock(&mutex), EINVAL);
        EXPECT(mutex_try(&mutex), EINVAL);
        EXPECT(mutex_lock_within(&mutex, HOUR), EINVAL);
        EXPECT(mutex_unlock(&mutex), EINVAL);
    }
}

CASE(init_ignores_what_the_memory_held) {
    memset(&mutex, 0xff, sizeof mutex);
    mutex_init(&mutex, NORMAL);
    check_usable(&mutex);
    OK(mutex_lock(&mutex));
    mutex_init(&mutex, ERRORCHECK);
    EXPECT(mutex_unlock(&mutex), EPERM);
    check_usable(&mutex);
}
