/* Timed acquires and timed waits. */
#include "subject.h"

#include <sys/mman.h>

static mutex_t mutex;
static cond_t cond = COND_INITIALIZER;

static const struct timespec past[] = {{0, 0}, {1, 999999999}, {-1, 0}, {LONG_MIN, 1}};
static const struct timespec malformed[] = {
    {0, -1}, {0, SECOND}, {LONG_MAX, LONG_MAX}, {1, LONG_MIN}, {1, 1L << 32}};
/* Each overflows one of the ways of holding a time: 32-bit seconds, or 64-bit nanoseconds. */
static const struct timespec distant[] = {{LONG_MAX, 999999999},
                                          {1L << 32, 0},
                                          {INT64_MAX / SECOND + 1, 0},
                                          {UINT64_MAX / SECOND + 1, 0}};
static const clockid_t bad_clocks[] = {CLOCK_PROCESS_CPUTIME_ID, CLOCK_MONOTONIC_RAW,
                                       CLOCK_BOOTTIME, -1, 1000};

static int lock_until(clockid_t clock, const struct timespec *deadline) {
    return mutex_lock_until(&mutex, clock, deadline);
}

static int wait_until(clockid_t clock, const struct timespec *deadline) {
    int result;
    do result = cond_wait_until(&cond, &mutex, clock, deadline);
    while (result == 0);
    return result;
}

static void check_deadlines(int (*call)(clockid_t, const struct timespec *)) {
    EACH_CLOCK(clock) {
        for (int64_t delay = 1; delay < 10 * MILLISECOND; delay *= 8) {
            struct timespec deadline = after(clock, delay);
            EXPECT(call(clock, &deadline), ETIMEDOUT);
            CHECK(has_passed(clock, deadline));
        }
        for (int i = 0; i < COUNT(past); i++) EXPECT(call(clock, &past[i]), ETIMEDOUT);
        for (int i = 0; i < COUNT(malformed); i++) EXPECT(call(clock, &malformed[i]), EINVAL);
    }
    for (int i = 0; i < COUNT(bad_clocks); i++) EXPECT(call(bad_clocks[i], &past[0]), EINVAL);
}

CASE(acquire_with_near_past_and_bad_deadlines) {
    mutex_init(&mutex, NORMAL);
    actor *holder = start_holder(&mutex);
    check_deadlines(lock_until);
    finish_holder(holder);
    check_usable(&mutex);
}

CASE(wait_with_near_past_and_bad_deadlines) {
    mutex_init(&mutex, ERRORCHECK);
    OK(mutex_lock(&mutex));
    check_deadlines(wait_until);
    OK(mutex_unlock(&mutex));
    check_wakes(&mutex, &cond);
}

CASE(a_free_lock_is_taken_however_late) {
    EACH_TYPE(type) EACH_CLOCK(clock) for (int i = 0; i < COUNT(past); i++) {
        mutex_init(&mutex, type);
        OK(lock_until(clock, &past[i]));
        EXPECT(mutex_destroy(&mutex), EBUSY);
        OK(mutex_unlock(&mutex));
    }
}

static clockid_t distant_clock;
static bool signalled;

static void acquire_by(void *deadline) {
    OK(lock_until(distant_clock, deadline));
    OK(mutex_unlock(&mutex));
}

static void wait_by(void *deadline) {
    OK(mutex_lock(&mutex));
    while (!signalled) OK(cond_wait_until(&cond, &mutex, distant_clock, deadline));
    signalled = false;
    OK(mutex_unlock(&mutex));
}

CASE(distant_deadlines_do_not_overflow) {
    mutex_init(&mutex, NORMAL);
    EACH_CLOCK(clock) for (int i = 0; i < COUNT(distant); i++) {
        distant_clock = clock;
        actor *sleeper = start_blocked(wait_by, (void *)&distant[i]);
        OK(mutex_lock(&mutex));
        actor *waiter = start_blocked(acquire_by, (void *)&distant[i]);
        signalled = true;
        OK(cond_signal(&cond));
        OK(mutex_unlock(&mutex));
        finish(waiter);
        finish(sleeper);
    }
}

static struct guarded data;
static atomic_long acquisitions;

/* Holds and deadlines are about as long as each other, so that they keep ending together. One
 * thread has no deadline: a hand-over that a leaving waiter drops leaves that thread hanging. */
static void race(int thread) {
    int64_t span = random_below(2) ? 4 * MICROSECOND : 150 * MICROSECOND;
    int result = thread == 0 ? mutex_lock(&mutex) : mutex_lock_within(&mutex, random_below(span));
    if (result == ETIMEDOUT) return;
    OK(result);
    struct timespec end = after(CLOCK_MONOTONIC, random_below(span));
    work_on(&data);
    while (!has_passed(CLOCK_MONOTONIC, end)) CHECK(!data.occupied);
    OK(mutex_unlock(&mutex));
    acquisitions++;
}

CASE(timeouts_race_with_hand_over) {
    mutex_init(&mutex, ERRORCHECK);
    stress(scaled(8, 4, 3), race);
    EXPECT(data.count, acquisitions);
    check_usable(&mutex);
    OK(mutex_destroy(&mutex));
}

CASE(a_waiter_who_left_may_lose_its_stack) {
    enum { LEAVERS = 3, STACK = 256 * 1024 };
    char *stacks = map_private(LEAVERS * STACK);
    actor *leavers[LEAVERS];
    mutex_init(&mutex, NORMAL);
    OK(mutex_lock(&mutex));
    actor *ahead = start_blocked(pass_through, &mutex);
    for (int i = 0; i < LEAVERS; i++)
        leavers[i] = start_on_stack(time_out_on, &mutex, stacks + i * STACK, STACK);
    actor *behind = start_blocked(pass_through, &mutex);
    finish_all(leavers, LEAVERS);
    OK(mprotect(stacks, LEAVERS * STACK, PROT_NONE));
    OK(mutex_unlock(&mutex));
    finish(ahead);
    finish(behind);
    check_usable(&mutex);
}

static void time_out_briefly(int times) {
    for (int i = 0; i < times; i++) EXPECT(mutex_lock_within(&mutex, 2 * MICROSECOND), ETIMEDOUT);
}

CASE(abandoned_waits_leave_no_memory_behind, .needs_hardware = "the emulator's memory is counted") {
    mutex_init(&mutex, NORMAL);
    actor *holder = start_holder(&mutex);
    time_out_briefly(20);
    long before = mapped_bytes();
    /* A yield on a busy machine costs a time slice. */
    time_out_briefly(scaled(1200, 50, 1200));
    EXPECT(mapped_bytes(), before);
    finish_holder(holder);
    check_usable(&mutex);
}
