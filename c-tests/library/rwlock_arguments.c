/* lock_rw_t refuses what is wrong, and changes nothing. */
#include "rw.h"

static lock_rw_t lock;

static void check_all_refuse(lock_rw_t *bad) {
    struct timespec deadline = after(CLOCK_MONOTONIC, HOUR);
    int (*calls[])(lock_rw_t *) = {lock_rw_read,      lock_rw_try_read, lock_rw_write,
                                   lock_rw_try_write, lock_rw_release,  lock_rw_destroy};
    for (int i = 0; i < COUNT(calls); i++) EXPECT(calls[i](bad), EINVAL);
    EXPECT(lock_rw_timed_read(bad, CLOCK_MONOTONIC, &deadline), EINVAL);
    EXPECT(lock_rw_timed_write(bad, CLOCK_MONOTONIC, &deadline), EINVAL);
}

CASE(null_pointers, .when = "adaptive") {
    EXPECT(lock_rw_init(NULL), EINVAL);
    check_all_refuse(NULL);
    EXPECT(lock_rw_timed_read(&lock, CLOCK_MONOTONIC, NULL), EINVAL);
    EXPECT(lock_rw_timed_write(&lock, CLOCK_MONOTONIC, NULL), EINVAL);
    rw_check_usable(&lock);
}

CASE(only_an_idle_lock_is_destroyed, .when = "adaptive") {
    EACH_HOLD(hold) {
        rw_hold(&lock, hold);
        EXPECT(lock_rw_destroy(&lock), EBUSY);
        OK(lock_rw_release(&lock));
        open_slots(&lock);
        OK(lock_rw_destroy(&lock));
        check_all_refuse(&lock);
        OK(lock_rw_init(&lock));
        rw_check_usable(&lock);
    }
}

CASE(releasing_a_free_lock, .when = "adaptive") {
    EXPECT(lock_rw_release(&lock), EPERM);
    EACH_HOLD(hold) {
        rw_hold(&lock, hold);
        OK(lock_rw_release(&lock));
        EXPECT(lock_rw_release(&lock), EPERM);
        rw_check_usable(&lock);
    }
}

CASE(another_thread_may_end_a_write, .when = "adaptive") {
    OK(lock_rw_write(&lock));
    OK(rw_elsewhere(lock_rw_release, &lock));
    /* The next thread may well get this one's stack, and must not be taken for it. */
    OK(rw_elsewhere(lock_rw_write, &lock));
    actor *waiter = start_blocked(write_through, &lock);
    OK(lock_rw_release(&lock));
    finish(waiter);
    rw_check_usable(&lock);
}
