/* The child keeps what its thread held, and owes nothing to threads that it does not have. */
#include "subject.h"

#define THREADS_IN_CHILD "qemu-user aborts when a threaded program's child starts a thread"

static mutex_t mutex;
static cond_t cond = COND_INITIALIZER;
static struct guarded data;

static void lock(void) { OK(mutex_lock(&mutex)); }
static void unlock(void) { OK(mutex_unlock(&mutex)); }

static void use_alone(void) {
    for (int i = 0; i < 100; i++) pass_through(&mutex);
    OK(mutex_try(&mutex));
    unlock();
}

static void release_and_use_alone(void) {
    EXPECT(mutex_try(&mutex), EBUSY);
    unlock();
    use_alone();
}

static void fork_with_waiters(int type, void (*child)(void)) {
    mutex_init(&mutex, type);
    lock();
    actor *waiters[] = {start_blocked(pass_through, &mutex),
                        start_blocked(pass_through_timed, &mutex),
                        start_blocked(pass_through, &mutex)};
    finish_child(start_child(child));
    unlock();
    finish_all(waiters, COUNT(waiters));
}

CASE(the_child_is_not_handed_to_lost_waiters) { fork_with_waiters(NORMAL, release_and_use_alone); }

static void queue_new_waiters(void) {
    actor *waiters[] = {start_blocked(pass_through, &mutex), start_blocked(pass_through, &mutex)};
    unlock();
    finish_all(waiters, COUNT(waiters));
    check_usable(&mutex);
}

/* The new threads run on the stacks of the lost ones, over whatever nodes those had queued. */
CASE(new_waiters_queue_before_the_childs_release, .needs_hardware = THREADS_IN_CHILD) {
    fork_with_waiters(NORMAL, queue_new_waiters);
}

static void fork_again(void) {
    finish_child(start_child(release_and_use_alone));
    release_and_use_alone();
}

CASE(a_grandchild_inherits_too) { fork_with_waiters(NORMAL, fork_again); }

static void release_and_destroy(void) {
    unlock();
    EXPECT(mutex_unlock(&mutex), EPERM);
    use_alone();
    OK(mutex_destroy(&mutex));
}

/* glibc, and so the drop-in, takes the child's thread for a stranger. */
CASE(the_child_still_owns_checked_locks, .when = "library") {
    fork_with_waiters(RECURSIVE, release_and_destroy);
    fork_with_waiters(ERRORCHECK, release_and_destroy);
}

static void contend_afresh(void) { check_usable(&mutex); }

CASE(the_child_has_its_own_thread_id) {
    EACH_TYPE(type) {
        mutex_init(&mutex, type);
        pass_through(&mutex);
        finish_child(start_child(contend_afresh));
    }
}

static void contend_or_fork(int thread) {
    if (thread == 0) {
        finish_child(start_child(use_alone));
        return;
    }
    mutex_lock_somehow(&mutex);
    work_on(&data);
    unlock();
}

static void register_handlers(void) { OK(pthread_atfork(lock, unlock, unlock)); }

static void fork_under_contention(void) {
    mutex_init(&mutex, NORMAL);
    stress(scaled(4, 3, 3), contend_or_fork);
    check_usable(&mutex);
}

CASE(atfork_handlers_take_a_contended_lock) {
    register_handlers();
    fork_under_contention();
}

/* These handlers run in the child before any that a library's constructor registers. */
CASE(atfork_handlers_registered_first, .needs_hardware = "qemu-user ignores MADV_WIPEONFORK",
     .early = register_handlers) {
    fork_under_contention();
}

static void use_the_condition_variable(void) {
    OK(cond_signal(&cond));
    lock();
    EXPECT(cond_wait_within(&cond, &mutex, MILLISECOND), ETIMEDOUT);
    unlock();
    OK(cond_broadcast(&cond));
    OK(cond_destroy(&cond));
}

static void wake_new_waiters(void) { check_wakes(&mutex, &cond); }

static void fork_with_sleepers(void (*child)(void)) {
    struct gate gate = {.mutex = &mutex, .cond = &cond};
    mutex_init(&mutex, NORMAL);
    actor *sleepers[] = {start(wait_at, &gate), start(wait_at_timed, &gate)};
    await_waiting(&gate, COUNT(sleepers));
    finish_child(start_child(child));
    admit(&gate, COUNT(sleepers));
    finish_all(sleepers, COUNT(sleepers));
}

/* glibc's condition variable does wait for lost threads. */
CASE(lost_sleepers_block_nothing, .when = "lockwork") {
    fork_with_sleepers(use_the_condition_variable);
}

CASE(lost_sleepers_take_no_signal, .when = "lockwork", .needs_hardware = THREADS_IN_CHILD) {
    fork_with_sleepers(wake_new_waiters);
}
