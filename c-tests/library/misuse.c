/* Mistakes that pthread leaves undefined and the library reports. */
#include "subject.h"

static lock_t lock;
static lock_cond_t cond;

CASE(releasing_a_free_lock) {
    mutex_init(&lock, NORMAL);
    EXPECT(lock_release(&lock), EPERM);
    check_usable(&lock);
    EXPECT(lock_release(&lock), EPERM);
    check_usable(&lock);
}

CASE(waiting_with_a_free_lock) {
    mutex_init(&lock, NORMAL);
    EXPECT(lock_cond_wait(&cond, &lock), EPERM);
    EXPECT(cond_wait_within(&cond, &lock, HOUR), EPERM);
    check_wakes(&lock, &cond);
    OK(lock_cond_destroy(&cond));
}

CASE(recursion_past_the_limit) {
    mutex_init(&lock, RECURSIVE);
    for (int depth = 0; depth < LOCK_RECURSION_MAX; depth++) OK(lock_acquire(&lock));
    EXPECT(lock_acquire(&lock), EAGAIN);
    EXPECT(lock_try_acquire(&lock), EAGAIN);
    EXPECT(mutex_lock_within(&lock, HOUR), EAGAIN);
    for (int depth = 0; depth < LOCK_RECURSION_MAX; depth++) OK(lock_release(&lock));
    EXPECT(lock_release(&lock), EPERM);
    check_usable(&lock);
}

CASE(relocking_a_normal_lock_times_out, .when = "!pi") {
    mutex_init(&lock, NORMAL);
    OK(lock_acquire(&lock));
    time_out_on(&lock);
    OK(lock_release(&lock));
    check_usable(&lock);
}
