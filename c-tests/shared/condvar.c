/* Condition variables. */
#include "subject.h"

static mutex_t mutex;
static cond_t cond = COND_INITIALIZER;
static struct gate gate = {.mutex = &mutex, .cond = &cond};

CASE(signal_and_broadcast_wake_with_every_type) {
    EACH_TYPE(type) {
        mutex_init(&mutex, type);
        memset(&cond, 0xff, sizeof cond);
        OK(cond_init(&cond));
        check_wakes(&mutex, &cond);
        OK(cond_destroy(&cond));
        OK(mutex_destroy(&mutex));
    }
}

CASE(may_serve_another_mutex_once_idle) {
    mutex_t other;
    mutex_init(&mutex, NORMAL);
    mutex_init(&other, ERRORCHECK);
    check_wakes(&mutex, &cond);
    check_wakes(&other, &cond);
}

CASE(signal_without_a_waiter_is_forgotten) {
    mutex_init(&mutex, NORMAL);
    OK(cond_signal(&cond));
    OK(cond_broadcast(&cond));
    OK(mutex_lock(&mutex));
    EXPECT(cond_wait_within(&cond, &mutex, MILLISECOND), ETIMEDOUT);
    CHECK(is_held(&mutex));
}

CASE(each_signal_outside_the_lock_wakes_a_waiter) {
    actor *waiters[4];
    mutex_init(&mutex, NORMAL);
    for (int i = 0; i < COUNT(waiters); i++) waiters[i] = start(wait_at, &gate);
    await_waiting(&gate, COUNT(waiters));
    OK(mutex_lock(&mutex));
    gate.tokens = COUNT(waiters);
    OK(mutex_unlock(&mutex));
    for (int i = 0; i < COUNT(waiters); i++) OK(cond_signal(&cond));
    finish_all(waiters, COUNT(waiters));
}

CASE(a_woken_waiter_waits_for_the_lock) {
    mutex_init(&mutex, NORMAL);
    actor *waiter = start(wait_at, &gate);
    await_waiting(&gate, 1);
    OK(mutex_lock(&mutex));
    gate.tokens = 1;
    OK(cond_signal(&cond));
    await_blocked(waiter);
    EXPECT(gate.tokens, 1);
    OK(mutex_unlock(&mutex));
    finish(waiter);
}

CASE(waiting_needs_a_checked_lock_to_be_held) {
    for (int type = RECURSIVE; type <= ERRORCHECK; type++) {
        mutex_init(&mutex, type);
        EXPECT(cond_wait(&cond, &mutex), EPERM);
        actor *holder = start_holder(&mutex);
        EXPECT(cond_wait_within(&cond, &mutex, HOUR), EPERM);
        finish_holder(holder);
    }
    check_wakes(&mutex, &cond);
    OK(cond_destroy(&cond));
}

/* The signaller waits before the sleeper can run. The signal was not meant for it. */
CASE(a_late_waiter_steals_no_signal) {
    mutex_init(&mutex, NORMAL);
    for (int round = 0; round < scaled(20, 5, 5); round++) {
        actor *sleeper = start(wait_at, &gate);
        await_waiting(&gate, 1);
        OK(mutex_lock(&mutex));
        gate.tokens = 1;
        OK(cond_signal(&cond));
        int result = cond_wait_within(&cond, &mutex, 100 * MICROSECOND);
        CHECK(result == 0 || result == ETIMEDOUT);
        OK(mutex_unlock(&mutex));
        finish(sleeper);
    }
}

static struct timespec deadline;
static atomic_bool impatient_is_waiting;

/* Passes on a signal that it receives, and none if it is told that it timed out. */
static void wait_impatiently(void *unused) {
    (void)unused;
    OK(mutex_lock(&mutex));
    deadline = after(CLOCK_MONOTONIC, 400 * MICROSECOND);
    impatient_is_waiting = true;
    int result = cond_wait_until(&cond, &mutex, CLOCK_MONOTONIC, &deadline);
    if (result != ETIMEDOUT) {
        OK(result);
        OK(cond_signal(&cond));
    }
    OK(mutex_unlock(&mutex));
}

static void signal_at_the_deadline(int thread) {
    (void)thread;
    impatient_is_waiting = false;
    actor *impatient = start(wait_impatiently, NULL);
    AWAIT(impatient_is_waiting);
    actor *patient = start(wait_at, &gate);
    await_waiting(&gate, 1);
    while (!has_passed(CLOCK_MONOTONIC, deadline)) {}
    struct timespec moment = after(CLOCK_MONOTONIC, random_below(100 * MICROSECOND));
    while (!has_passed(CLOCK_MONOTONIC, moment)) {}
    admit(&gate, 1);
    finish(impatient);
    finish(patient);
}

CASE(a_waiter_who_times_out_swallows_no_signal) {
    mutex_init(&mutex, NORMAL);
    stress(1, signal_at_the_deadline);
    OK(cond_destroy(&cond));
}

static cond_t emptied = COND_INITIALIZER;
static long slot, sent, received;

static void produce(long value) {
    OK(mutex_lock(&mutex));
    while (slot != 0) OK(cond_wait(&emptied, &mutex));
    slot = value;
    if (value > 0) sent += value;
    OK(mutex_unlock(&mutex));
    OK(cond_signal(&cond));
}

static void consume(void *timed) {
    for (long value = 0; value >= 0;) {
        OK(mutex_lock(&mutex));
        while (slot == 0) {
            int result = timed ? cond_wait_within(&cond, &mutex, random_below(50 * MICROSECOND))
                               : cond_wait(&cond, &mutex);
            if (result != ETIMEDOUT) OK(result);
        }
        value = slot;
        slot = 0;
        if (value > 0) received += value;
        OK(cond_signal(&emptied));
        OK(mutex_unlock(&mutex));
    }
}

static void produce_one(int thread) { produce(1 + thread + random_below(1000)); }

CASE(producers_and_consumers_lose_nothing) {
    mutex_init(&mutex, ERRORCHECK);
    actor *consumers[] = {start(consume, NULL), start(consume, "timed"), start(consume, NULL)};
    stress(2, produce_one);
    for (int i = 0; i < COUNT(consumers); i++) produce(-1);
    finish_all(consumers, COUNT(consumers));
    EXPECT(received, sent);
}

static int players, turn;

static void take_turns(void *seat) {
    OK(mutex_lock(&mutex));
    for (int round = 0; round < scaled(100, 10, 3); round++) {
        while (turn % players != (intptr_t)seat) OK(cond_wait(&cond, &mutex));
        turn++;
        OK(cond_broadcast(&cond));
    }
    OK(mutex_unlock(&mutex));
}

/* Only one waiter can go on after each broadcast, so missing any waiter stops the game. */
CASE(broadcast_reaches_everyone_every_time) {
    actor *all[6];
    players = scaled(COUNT(all), 4, 3);
    mutex_init(&mutex, NORMAL);
    for (intptr_t seat = 0; seat < players; seat++) all[seat] = start(take_turns, (void *)seat);
    finish_all(all, players);
    EXPECT(turn, players * scaled(100, 10, 3));
}

static atomic_int woken, timed_out;

/* With no loop, so that every return shows. */
static void wait_once(void *patience) {
    OK(mutex_lock(&mutex));
    int result = cond_wait_within(&cond, &mutex, (intptr_t)patience);
    if (result != ETIMEDOUT) OK(result);
    ++*(result == 0 ? &woken : &timed_out);
    OK(mutex_unlock(&mutex));
}

/* POSIX would allow more, but a pool should not wake for one job. */
CASE(a_signal_wakes_only_one_of_the_sleepers, .when = "defaults") {
    actor *sleepers[4];
    mutex_init(&mutex, NORMAL);
    for (int i = 0; i < COUNT(sleepers); i++) sleepers[i] = start_blocked(wait_once, (void *)HOUR);
    for (int signals = 1; signals <= COUNT(sleepers); signals++) {
        OK(cond_signal(&cond));
        AWAIT(woken >= signals);
        sleep_for(MILLISECOND);
        EXPECT(woken, signals);
    }
    finish_all(sleepers, COUNT(sleepers));
}

CASE(may_be_destroyed_once_every_waiter_has_had_a_signal, .when = "adaptive") {
    actor *waiters[4];
    mutex_init(&mutex, NORMAL);
    for (int i = 0; i < COUNT(waiters); i++) waiters[i] = start(wait_at, &gate);
    await_waiting(&gate, COUNT(waiters));
    finish(start(wait_once, NULL));
    EXPECT(timed_out, 1);
    OK(mutex_lock(&mutex));
    gate.tokens = COUNT(waiters);
    for (int i = 0; i < COUNT(waiters); i++) OK(cond_signal(&cond));
    OK(cond_destroy(&cond));
    OK(mutex_unlock(&mutex));
    finish_all(waiters, COUNT(waiters));
}

/* A copy of an idle condition variable is another one, whatever the original has been through. */
CASE(an_idle_copy_is_independent, .when = "defaults") {
    mutex_init(&mutex, NORMAL);
    check_wakes(&mutex, &cond);
    cond_t copy = cond;
    struct gate twin = {.mutex = &mutex, .cond = &copy};
    actor *first = start_blocked(wait_at, &gate), *second = start_blocked(wait_at, &gate);
    actor *last = start_blocked(wait_at, &twin);
    admit(&twin, 1);
    finish(last);
    admit(&gate, 2);
    finish(first);
    finish(second);
}

/* A program that signals after unlocking can be too late: the other thread saw the news without
 * waiting, and freed the condition variable. glibc only reads it then, so the heap survives. */
CASE(a_late_signal_leaves_an_allocators_links_alone, .when = "defaults") {
    mutex_init(&mutex, NORMAL);
    check_wakes(&mutex, &cond);
    const void *links[] = {&cond, &mutex};
    memcpy(&cond, links, sizeof links);
    OK(cond_signal(&cond));
    OK(cond_broadcast(&cond));
    EXPECT(memcmp(&cond, links, sizeof links), 0);
}

enum { ROUNDS = 5000 };
static cond_t your_turn[2];

/* A lone waiter, whose return is only ever for a signal: each game would break on a spurious one. */
static void play(void *seat) {
    intptr_t me = (intptr_t)seat;
    OK(mutex_lock(&mutex));
    for (int round = 0; round < ROUNDS; round++) {
        if (turn % 2 != me) OK(cond_wait(&your_turn[me], &mutex));
        EXPECT(turn++ % 2, me);
        OK(cond_signal(&your_turn[!me]));
    }
    OK(mutex_unlock(&mutex));
}

CASE(two_threads_take_turns_without_a_spurious_return, .when = "adaptive") {
    mutex_init(&mutex, NORMAL);
    actor *other = start(play, (void *)1);
    play(0);
    finish(other);
    EXPECT(turn, 2 * ROUNDS);
}

enum { CROWD = 13 };
static int arrivals, meetings;

static void meet(void *unused) {
    (void)unused;
    for (int meeting = 0; meeting < 50; meeting++) {
        OK(mutex_lock(&mutex));
        if (++arrivals % CROWD == 0) {
            meetings++;
            OK(cond_broadcast(&cond));
        }
        while (meetings == meeting) OK(cond_wait(&cond, &mutex));
        EXPECT(meetings, meeting + 1);
        OK(mutex_unlock(&mutex));
    }
}

/* One of the woken helps to wake a crowd, while others are by then joining the next one. */
CASE(a_crowd_meets_again_and_again, .when = "defaults") {
    actor *all[CROWD];
    mutex_init(&mutex, NORMAL);
    for (int i = 0; i < CROWD; i++) all[i] = start(meet, NULL);
    finish_all(all, CROWD);
}
