/* A mutex that a condition wait has released is still in use. */
#include "flavours.h"

static pthread_mutex_t mutex;
static pthread_cond_t cond;

static void check_busy(int type, int flavour, int sharing) {
    struct gate gate = {.mutex = &mutex, .cond = &cond};
    init_flavoured(&mutex, type, flavour);
    init_cond(&cond, sharing, CLOCK_MONOTONIC);
    actor *cancelled = start(wait_at, &gate), *admitted = start(wait_at, &gate);
    await_waiting(&gate, 2);
    EXPECT(pthread_mutex_destroy(&mutex), EBUSY);
    cancel(cancelled);
    if (type != NORMAL) EXPECT(pthread_cond_wait(&cond, &mutex), EPERM);
    EXPECT(pthread_mutex_destroy(&mutex), EBUSY);
    admit(&gate, 1);
    finish(admitted);
    OK(pthread_mutex_destroy(&mutex));
}

CASE(it_is_busy_until_the_last_waiter_leaves) {
    for (int flavour = PLAIN; flavour <= INHERITING; flavour++) EACH_TYPE(type) {
        check_busy(type, flavour, PTHREAD_PROCESS_PRIVATE);
        check_busy(type, flavour, PTHREAD_PROCESS_SHARED);
    }
}

/* glibc does not count on the users of a robust mutex, since one may have died. */
CASE(a_robust_one_answers_as_glibcs_does) {
    struct gate gate = {.mutex = &mutex, .cond = &cond};
    init_flavoured(&mutex, NORMAL, ROBUST);
    start(wait_at, &gate);
    await_waiting(&gate, 1);
    OBSERVE(mutex.__data.__nusers);
    OBSERVE(pthread_mutex_destroy(&mutex));
}
