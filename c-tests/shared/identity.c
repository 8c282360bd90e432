/* A thread is itself, and no other: in exit handlers, where glibc may already count it as gone, and
 * on the stack of a thread that a fork left behind. */
#include "subject.h"

static mutex_t mutex;

/* It cannot be joined: glibc would take it for the last thread, and have it call exit too. */
static void pass_through_and_succeed(void *unused) {
    (void)unused;
    pass_through(&mutex);
    _exit(EXIT_SUCCESS);
}

static void own_a_lock(void) {
    mutex_init(&mutex, ERRORCHECK);
    OK(mutex_lock(&mutex));
#ifndef SUBJECT_LIBRARY
    EXPECT(mutex.__data.__owner, gettid());
#endif
    EXPECT(mutex_lock(&mutex), EDEADLK);
    /* Under `pi` the kernel looks the owner up. */
    start_blocked(pass_through_and_succeed, NULL);
    OK(mutex_unlock(&mutex));
    for (;;) pause();
}

CASE(the_first_lock_is_taken_after_main_has_called_pthread_exit) {
    OK(atexit(own_a_lock));
    pthread_exit(NULL);
}

static void release_the_lock(void) {
    OK(mutex_unlock(&mutex));
    own_a_lock();
}

CASE(a_lock_is_held_from_before_pthread_exit) {
    mutex_init(&mutex, RECURSIVE);
    OK(mutex_lock(&mutex));
    OK(atexit(release_the_lock));
    pthread_exit(NULL);
}

static void fail_to_own_it(void) {
    EXPECT(mutex_unlock(&mutex), EPERM);
    EXPECT(elsewhere(mutex_try, &mutex), EBUSY);
    EXPECT(elsewhere(mutex_unlock, &mutex), EPERM);
}

CASE(no_thread_of_a_child_owns_a_lost_threads_lock,
     .needs_hardware = "qemu-user aborts when a threaded program's child starts a thread") {
    mutex_init(&mutex, RECURSIVE);
    actor *holder = start_holder(&mutex);
    finish_child(start_child(fail_to_own_it));
    finish_holder(holder);
}
