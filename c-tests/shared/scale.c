/* No cap on waiters, on locks held at once, or on threads over the process's life. */
#include "subject.h"

static mutex_t mutex;
static struct guarded data;
static atomic_int arrived;

static void work(void *unused) {
    (void)unused;
    arrived++;
    OK(mutex_lock(&mutex));
    work_on(&data);
    OK(mutex_unlock(&mutex));
}

static void check_crowd(int count) {
    actor **crowd = calloc(count, sizeof *crowd);
    mutex_init(&mutex, NORMAL);
    OK(mutex_lock(&mutex));
    for (int i = 0; i < count; i++) crowd[i] = start(work, NULL);
    AWAIT(arrived == count);
    await_blocked(crowd[count - 1]);
    EXPECT(data.count, 0);
    OK(mutex_unlock(&mutex));
    finish_all(crowd, count);
    EXPECT(data.count, count);
    OK(mutex_destroy(&mutex));
}

#define SLOW_THREADS "qemu-user takes milliseconds to start each thread"

CASE(three_thousand_waiters, .when = "parks", .needs_hardware = SLOW_THREADS) { check_crowd(3000); }
CASE(two_hundred_waiters, .when = "parks emulated") { check_crowd(200); }

/* Serving n threads in order, none of which sleeps, takes n * n turns on a CPU. */
CASE(a_crowd_that_never_sleeps, .when = "!parks") { check_crowd(scaled(0, 100, 10)); }

CASE(a_broadcast_to_five_hundred, .when = "parks default-wait", .needs_hardware = SLOW_THREADS) {
    static actor *crowd[500];
    static cond_t cond = COND_INITIALIZER;
    struct gate gate = {.mutex = &mutex, .cond = &cond};
    mutex_init(&mutex, NORMAL);
    for (int i = 0; i < COUNT(crowd); i++) crowd[i] = start(wait_at, &gate);
    await_waiting(&gate, COUNT(crowd));
    admit(&gate, COUNT(crowd));
    finish_all(crowd, COUNT(crowd));
    EXPECT(gate.tokens, 0);
}

enum { LOCKS = 2000 };
static mutex_t locks[LOCKS];
static bool held[LOCKS];

static void check_which_are_held(void *unused) {
    (void)unused;
    for (int i = 0; i < LOCKS; i++) {
        EXPECT(mutex_try(&locks[i]), held[i] ? EBUSY : 0);
        if (!held[i]) OK(mutex_unlock(&locks[i]));
    }
}

CASE(two_thousand_locks_released_out_of_order) {
    for (int i = 0; i < LOCKS; i++) {
        mutex_init(&locks[i], i % 3);
        mutex_lock_somehow(&locks[i]);
        held[i] = true;
    }
    actor *waiters[] = {start_blocked(pass_through, &locks[0]),
                        start_blocked(pass_through, &locks[LOCKS / 2])};
    /* A stride that shares no factor with LOCKS visits each lock once. It starts at 0, and is at
     * LOCKS / 2 half-way. */
    for (int step = 0; step < LOCKS; step++) {
        int i = step * 777 % LOCKS;
        OK(mutex_unlock(&locks[i]));
        held[i] = false;
        if (step % (LOCKS / 2) == 0) finish(waiters[step / (LOCKS / 2)]);
        if (step % 500 == 499) finish(start(check_which_are_held, NULL));
    }
}

static pthread_key_t key;

static void work_now_and_at_exit(void *unused) {
    OK(pthread_setspecific(key, &key));
    work(unused);
}

static void come_and_go(int threads) {
    actor *batch[4];
    int together = scaled(COUNT(batch), 2, 2);
    for (int started = 0; started < threads; started += together) {
        for (int i = 0; i < together; i++) batch[i] = start(work_now_and_at_exit, NULL);
        finish_all(batch, together);
    }
}

CASE(ten_thousand_threads_lock_as_they_exit, .when = "default-wait",
     .needs_hardware = SLOW_THREADS) {
    mutex_init(&mutex, NORMAL);
    OK(pthread_key_create(&key, work));
    come_and_go(200);
    long before = resident_bytes();
    come_and_go(10000);
    EXPECT(data.count, 2 * 10200);
    /* A cache line left behind by each thread would be more. */
    CHECK(resident_bytes() - before < 512 * 1024);
}
