/* The results that only the kernel's priority-inheriting futex gives. */
#include "subject.h"

static lock_t first, second;

CASE(only_the_owner_releases, .when = "pi") {
    mutex_init(&first, NORMAL);
    OK(lock_acquire(&first));
    EXPECT(elsewhere(lock_release, &first), EPERM);
    actor *waiter = start_blocked(pass_through, &first);
    EXPECT(elsewhere(lock_release, &first), EPERM);
    OK(lock_release(&first));
    finish(waiter);
}

CASE(relocking_is_a_deadlock, .when = "pi") {
    mutex_init(&first, NORMAL);
    OK(lock_acquire(&first));
    EXPECT(lock_acquire(&first), EDEADLK);
    EXPECT(mutex_lock_within(&first, HOUR), EDEADLK);
    OK(lock_release(&first));
    check_usable(&first);
}

static void take_second_then_first(void *unused) {
    (void)unused;
    OK(lock_acquire(&second));
    pass_through(&first);
    OK(lock_release(&second));
}

CASE(a_cycle_is_a_deadlock, .when = "pi") {
    mutex_init(&first, NORMAL);
    mutex_init(&second, NORMAL);
    OK(lock_acquire(&first));
    actor *other = start_blocked(take_second_then_first, NULL);
    EXPECT(lock_acquire(&second), EDEADLK);
    OK(lock_release(&first));
    finish(other);
    check_usable(&second);
}

static atomic_bool holding;

static void die_holding(void *unused) {
    (void)unused;
    OK(lock_acquire(&first));
    holding = true;
    AWAIT(!holding);
}

CASE(a_waiter_inherits_from_a_dead_owner, .when = "pi") {
    EACH_TYPE(type) {
        mutex_init(&first, type);
        actor *owner = start(die_holding, NULL);
        AWAIT(holding);
        actor *waiter = start_blocked(pass_through, &first);
        holding = false;
        finish(owner);
        finish(waiter);
        check_usable(&first);
    }
}

CASE(a_latecomer_learns_of_a_dead_owner, .when = "pi") {
    mutex_init(&first, NORMAL);
    actor *owner = start(die_holding, NULL);
    pid_t tid = tid_of(owner);
    AWAIT(holding);
    holding = false;
    finish(owner);
    /* Under an emulator, a join returns while the kernel still knows the thread. */
    AWAIT(tgkill(getpid(), tid, 0) != 0);
    EXPECT(lock_acquire(&first), ENOTRECOVERABLE);
    EXPECT(mutex_lock_within(&first, HOUR), ENOTRECOVERABLE);
    mutex_init(&first, NORMAL);
    check_usable(&first);
}
