/* One holder at a time, whichever call takes the lock. */
#include "subject.h"

static mutex_t mutex;
static struct guarded data;

static void check_excludes(int type, int threads, void (*step)(int)) {
    mutex_init(&mutex, type);
    data.count = 0;
    long steps = stress(threads, step);
    EXPECT(data.count, steps);
    OK(mutex_destroy(&mutex));
}

static void acquire_plainly(int thread) {
    (void)thread;
    OK(mutex_lock(&mutex));
    work_on(&data);
    OK(mutex_unlock(&mutex));
}

CASE(two_threads) { check_excludes(NORMAL, 2, acquire_plainly); }
CASE(more_threads_than_cores) { check_excludes(NORMAL, scaled(16, 6, 3), acquire_plainly); }

static void acquire_somehow(int thread) {
    (void)thread;
    mutex_lock_somehow(&mutex);
    work_on(&data);
    OK(mutex_unlock(&mutex));
}

CASE(plain_try_and_timed_together) { check_excludes(ERRORCHECK, scaled(6, 4, 3), acquire_somehow); }

static void acquire_twice(int thread) {
    mutex_lock_somehow(&mutex);
    acquire_somehow(thread);
    CHECK(!data.occupied);
    OK(mutex_unlock(&mutex));
}

CASE(recursive) { check_excludes(RECURSIVE, 3, acquire_twice); }

enum { LINKS = 5 };
static struct {
    mutex_t mutex;
    struct guarded data;
} chain[LINKS];

static void walk_chain(int thread) {
    (void)thread;
    OK(mutex_lock(&chain[0].mutex));
    for (int i = 0; i < LINKS; i++) {
        work_on(&chain[i].data);
        if (i + 1 < LINKS) OK(mutex_lock(&chain[i + 1].mutex));
        OK(mutex_unlock(&chain[i].mutex));
    }
}

/* A thread waits for one lock while it holds another, and releases the older first. */
CASE(hand_over_hand) {
    for (int i = 0; i < LINKS; i++) mutex_init(&chain[i].mutex, NORMAL);
    long walks = stress(scaled(5, 4, 3), walk_chain);
    for (int i = 0; i < LINKS; i++) EXPECT(chain[i].data.count, walks);
}
