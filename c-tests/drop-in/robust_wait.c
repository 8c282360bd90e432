/* A condition wait whose robust mutex has lost its owner. */
#include "flavours.h"

static pthread_mutex_t mutex;
static pthread_cond_t cond;
static atomic_int returns;

static void wait_once(void *unused) {
    (void)unused;
    OK(pthread_mutex_lock(&mutex));
    int result = pthread_cond_wait(&cond, &mutex);
    EXPECT(result, returns++ == 0 ? EOWNERDEAD : 0);
    if (result == EOWNERDEAD) OK(pthread_mutex_consistent(&mutex));
    OK(pthread_mutex_unlock(&mutex));
}

static void signal_and_die(void *unused) {
    (void)unused;
    OK(pthread_mutex_lock(&mutex));
    OK(pthread_cond_signal(&cond));
}

CASE(the_wait_that_reports_it_has_used_up_the_signal, .when = "defaults",
     .needs_hardware = "qemu-user has no robust futex lists") {
    init_flavoured(&mutex, NORMAL, ROBUST);
    actor *first = start_blocked(wait_once, NULL), *second = start_blocked(wait_once, NULL);
    finish(start(signal_and_die, NULL));
    finish(first);
    await_blocked(second);
    OK(pthread_cond_signal(&cond));
    finish(second);
}
