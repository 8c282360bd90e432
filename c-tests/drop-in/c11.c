/* C11's mtx_t and cnd_t, which glibc implements by internal calls that a preload cannot see. */
#include "subject.h"

#include <threads.h>

static mtx_t mutex;
static cnd_t cond;

static int try_it(mutex_t *unused) {
    (void)unused;
    return mtx_trylock(&mutex);
}

static int unlock_it(mutex_t *unused) {
    (void)unused;
    return mtx_unlock(&mutex);
}

CASE(results_are_c11s) {
    static const int types[] = {mtx_plain, mtx_timed, mtx_plain | mtx_recursive,
                                mtx_timed | mtx_recursive, 1000};
    for (int i = 0; i < COUNT(types); i++) {
        EXPECT(mtx_init(&mutex, types[i]), thrd_success);
        EXPECT(mtx_lock(&mutex), thrd_success);
        EXPECT(elsewhere(try_it, NULL), thrd_busy);
        if (types[i] & mtx_recursive) {
            EXPECT(mtx_trylock(&mutex), thrd_success);
            EXPECT(elsewhere(unlock_it, NULL), thrd_error);
            EXPECT(mtx_unlock(&mutex), thrd_success);
        } else {
            EXPECT(mtx_trylock(&mutex), thrd_busy);
        }
        EXPECT(mtx_unlock(&mutex), thrd_success);
        OBSERVE(mtx_unlock(&mutex));
        mtx_destroy(&mutex);
    }
}

CASE(deadlines) {
    EXPECT(mtx_init(&mutex, mtx_timed), thrd_success);
    EXPECT(cnd_init(&cond), thrd_success);
    struct timespec deadline = after(CLOCK_REALTIME, MILLISECOND);
    EXPECT(mtx_timedlock(&mutex, &deadline), thrd_success);
    EXPECT(mtx_timedlock(&mutex, &deadline), thrd_timedout);
    CHECK(has_passed(CLOCK_REALTIME, deadline));
    deadline = after(CLOCK_REALTIME, MILLISECOND);
    EXPECT(cnd_timedwait(&cond, &mutex, &deadline), thrd_timedout);
    CHECK(has_passed(CLOCK_REALTIME, deadline));
    EXPECT(mtx_timedlock(&mutex, &(struct timespec){0, -1}), thrd_error);
    EXPECT(cnd_timedwait(&cond, &mutex, &(struct timespec){0, -1}), thrd_error);
}

static int waiting, tokens;

static void wait_for_a_token(void *unused) {
    (void)unused;
    EXPECT(mtx_lock(&mutex), thrd_success);
    waiting++;
    while (tokens == 0) EXPECT(cnd_wait(&cond, &mutex), thrd_success);
    tokens--;
    waiting--;
    EXPECT(mtx_unlock(&mutex), thrd_success);
}

static bool admit_if_waiting(int expected, int admitted, int (*wake)(cnd_t *)) {
    EXPECT(mtx_lock(&mutex), thrd_success);
    bool ready = waiting == expected;
    if (ready) {
        tokens = admitted;
        EXPECT(wake(&cond), thrd_success);
    }
    EXPECT(mtx_unlock(&mutex), thrd_success);
    return ready;
}

CASE(signal_and_broadcast) {
    actor *waiters[3];
    EXPECT(mtx_init(&mutex, mtx_plain), thrd_success);
    EXPECT(cnd_init(&cond), thrd_success);
    for (int i = 0; i < 3; i++) waiters[i] = start(wait_for_a_token, NULL);
    AWAIT(admit_if_waiting(3, 1, cnd_signal));
    AWAIT(admit_if_waiting(2, 2, cnd_broadcast));
    finish_all(waiters, 3);
    cnd_destroy(&cond);
}

CASE(a_wait_can_be_cancelled) {
    EXPECT(mtx_init(&mutex, mtx_plain), thrd_success);
    EXPECT(cnd_init(&cond), thrd_success);
    cancel(start_blocked(wait_for_a_token, NULL));
    EXPECT(mtx_trylock(&mutex), thrd_busy);
}

/* glibc's two types have one layout, and programs cast between them. */
CASE(it_is_the_same_swapped_mutex, .when = "first-come") {
    EXPECT(mtx_init(&mutex, mtx_plain), thrd_success);
    EXPECT(mtx_lock(&mutex), thrd_success);
    check_arrival_order((pthread_mutex_t *)&mutex, NULL);
    EXPECT(mtx_unlock(&mutex), thrd_success);
}
