/* Where the kernel's priority-inheriting futex keeps `pi` from doing as glibc's plain mutex does.
 * docs/drop-in.md states each result. */
#include "subject.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

CASE(another_threads_unlock_is_refused_while_a_thread_waits, .when = "pi") {
    OK(pthread_mutex_lock(&mutex));
    actor *waiter = start_blocked(pass_through, &mutex);
    EXPECT(elsewhere(pthread_mutex_unlock, &mutex), EPERM);
    EXPECT(mutex.__data.__owner, gettid());
    OK(pthread_mutex_unlock(&mutex));
    finish(waiter);
    check_usable(&mutex);
}

static void exit_holding(void *barrier) {
    OK(pthread_mutex_lock(&mutex));
    pthread_barrier_wait(barrier);
    pthread_barrier_wait(barrier);
}

CASE(a_waiter_gets_the_mutex_of_a_thread_that_exits, .when = "pi") {
    pthread_barrier_t barrier;
    OK(pthread_barrier_init(&barrier, NULL, 2));
    actor *owner = start(exit_holding, &barrier);
    pthread_barrier_wait(&barrier);
    actor *waiter = start_blocked(pass_through, &mutex);
    pthread_barrier_wait(&barrier);
    finish(owner);
    finish(waiter);
    check_usable(&mutex);
}
