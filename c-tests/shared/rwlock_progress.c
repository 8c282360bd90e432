/* Nobody starves on the read-write lock, and no reader deadlocks behind a waiting writer. */
#include "rw.h"

#include <sched.h>

static rw_t lock;

CASE(a_reader_reads_again_while_a_writer_waits, .when = "defaults") {
    EACH_READ(hold) {
        rw_hold(&lock, hold);
        actor *writer = start_blocked(write_through, &lock);
        read_often(&lock);
        CHECK(!is_done(writer));
        OK(rw_release(&lock));
        finish(writer);
    }
}

/* If every one of these reads had to wait at the gate, the watchdog would end the case. */
static void read_very_often(void *unused) {
    (void)unused;
    for (int i = 0; i < 1000; i++) read_often(&lock);
}

CASE(a_reader_waits_for_other_readers_while_writers_wait, .when = "defaults") {
    EACH_READ(hold) {
        rw_hold(&lock, hold);
        actor *writers[] = {start_blocked(write_through, &lock), start_blocked(write_through, &lock)};
        finish(start(read_very_often, NULL));
        OK(rw_release(&lock));
        finish_all(writers, COUNT(writers));
    }
}

static atomic_bool stop;
static atomic_long holds;
static int64_t longest_hold;

/* Holds each read until a later one has begun, so that they always overlap unless readers are held
 * back. With `nested`, it reads again while it waits. */
static void read_in_relay(void *nested) {
    while (!stop) {
        OK(rw_read(&lock));
        long mine = ++holds;
        struct timespec end = after(CLOCK_MONOTONIC, longest_hold);
        do {
            sleep_for(200 * MICROSECOND);
            if (nested) read_through(&lock);
        } while (holds == mine && !has_passed(CLOCK_MONOTONIC, end));
        OK(rw_release(&lock));
    }
}

static void write_thrice(void *unused) {
    (void)unused;
    for (int i = 0; i < 3; i++) {
        long before = holds;
        AWAIT(holds > before + 8);
        write_through(&lock);
    }
}

static void pass_a_stream(action *stream, void *argument, action *passer) {
    actor *threads[8];
    stop = false;
    for (int i = 0; i < COUNT(threads); i++) threads[i] = start(stream, argument);
    actor *passers[] = {start(passer, NULL), start(passer, NULL)};
    finish_all(passers, COUNT(passers));
    stop = true;
    finish_all(threads, COUNT(threads));
}

CASE(writers_get_past_readers_that_always_overlap, .when = "adaptive") {
    /* Both are longer than the first gate. */
    for (longest_hold = MILLISECOND; longest_hold <= 10 * MILLISECOND; longest_hold *= 10) {
        pass_a_stream(read_in_relay, NULL, write_thrice);
        pass_a_stream(read_in_relay, "nested", write_thrice);
    }
}

static void keep_giving_up(void *unused) {
    (void)unused;
    while (!stop)
        if (rw_write_within(&lock, 20 * MICROSECOND) == 0) OK(rw_release(&lock));
}

CASE(a_writer_that_keeps_giving_up_does_not_spoil_anothers_wait, .when = "adaptive") {
    longest_hold = 2 * MILLISECOND;
    actor *impatient = start(keep_giving_up, NULL);
    pass_a_stream(read_in_relay, NULL, write_thrice);
    finish(impatient);
}

/* Leaves each read for another thread to end, and so seems to itself to be reading still. */
static void read_for_others(void *unused) {
    (void)unused;
    OK(rw_read(&lock));
    while (!stop) {
        long mine = ++holds;
        struct timespec end = after(CLOCK_MONOTONIC, 2 * MILLISECOND);
        do sleep_for(200 * MICROSECOND);
        while (holds == mine && !has_passed(CLOCK_MONOTONIC, end));
        OK(rw_elsewhere(rw_release, &lock));
        OK(rw_read(&lock));
    }
    OK(rw_release(&lock));
}

CASE(writers_get_past_readers_whose_reads_others_end, .when = "adaptive") {
    pass_a_stream(read_for_others, NULL, write_thrice);
}

/* The lock is free for a few instructions at a time, which no sleeper can hit. */
static void write_on_and_on(void *unused) {
    (void)unused;
    OK(rw_write(&lock));
    while (!stop) {
        holds++;
        sleep_for(300 * MICROSECOND);
        OK(rw_release(&lock));
        OK(rw_write(&lock));
    }
    OK(rw_release(&lock));
}

static void read_thrice(void *unused) {
    (void)unused;
    for (int i = 0; i < 3; i++) {
        long before = holds;
        AWAIT(holds > before + 8);
        read_through(&lock);
    }
}

CASE(both_sorts_get_through_a_stream_of_writers, .when = "adaptive") {
    pass_a_stream(write_on_and_on, NULL, read_thrice);
    pass_a_stream(write_on_and_on, NULL, write_thrice);
}

/* ---- Real-time priority, on one CPU, where the scheduler leaves no choice ---- */

static long order;

static void read_and_sign(void *priority) {
    OK(rw_read(&lock));
    order = order * 100 + (intptr_t)priority;
    OK(rw_release(&lock));
}

static void write_and_sign(void *priority) {
    OK(rw_write(&lock));
    order = order * 100 + (intptr_t)priority;
    OK(rw_release(&lock));
}

static void direct_on_one_cpu(void) {
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(sched_getcpu(), &one);
    OK(sched_setaffinity(0, sizeof one, &one));
    int result = pthread_setschedparam(pthread_self(), SCHED_FIFO, &(struct sched_param){40});
    if (result == EPERM) skip("SCHED_FIFO needs CAP_SYS_NICE or an RLIMIT_RTPRIO of 40");
    OK(result);
}

/* Among equals no wake preempts its sender, so a writer that asks again at once always could win. */
CASE(a_sleeper_gets_a_turn_even_if_it_never_wins_a_race, .when = "adaptive") {
    direct_on_one_cpu();
    for (int reading = 0; reading < 2; reading++) {
        stop = false;
        actor *hog = start(write_on_and_on, NULL);
        (reading ? read_thrice : write_thrice)(NULL);
        stop = true;
        finish(hog);
    }
}

/* The thread cannot run until the director blocks. */
static actor *start_at_priority(action *sign, intptr_t priority) {
    actor *waiter = start(sign, (void *)priority);
    OK(pthread_setschedprio(thread_of(waiter), priority));
    await_blocked(waiter);
    return waiter;
}

/* Bit `i` of `readers` says that arrival `i` reads. */
static void check_served_by_priority(int hold, int readers) {
    static const intptr_t priorities[] = {10, 30, 20};
    actor *waiters[COUNT(priorities)];
    rw_hold(&lock, hold);
    for (int i = 0; i < COUNT(waiters); i++)
        waiters[i] = start_at_priority(readers >> i & 1 ? read_and_sign : write_and_sign, priorities[i]);
    order = 0;
    OK(rw_release(&lock));
    finish_all(waiters, COUNT(waiters));
    EXPECT(order, 302010);
}

CASE(real_time_writers_are_served_by_priority, .when = "adaptive") {
    direct_on_one_cpu();
    EACH_HOLD(hold) check_served_by_priority(hold, 0);
}

CASE(real_time_waiters_of_both_sorts_are_served_by_priority, .when = "adaptive") {
    direct_on_one_cpu();
    for (int readers = 1; readers < 8; readers++) check_served_by_priority(WRITE, readers);
}

/* The writer is woken for its turn, but cannot run. */
CASE(a_real_time_reader_does_not_wait_for_a_lesser_writer, .when = "adaptive") {
    direct_on_one_cpu();
    EACH_READ(hold) {
        rw_hold(&lock, hold);
        actor *writer = start_at_priority(write_and_sign, 10);
        order = 0;
        read_and_sign((void *)40);
        OK(rw_release(&lock));
        read_and_sign((void *)40);
        finish(writer);
        EXPECT(order, 404010);
    }
}

/* Among equals, the woken writer cannot run until the reader has stopped. */
CASE(a_waiting_writer_goes_when_the_last_read_ends, .when = "defaults") {
    direct_on_one_cpu();
    EACH_READ(hold) {
        rw_hold(&lock, hold);
        actor *writer = start_blocked(write_and_sign, (void *)1);
        /* By now it has asked for relief, which must not cost it its turn. */
        sleep_for(2 * MILLISECOND);
        order = 0;
        OK(rw_release(&lock));
        read_and_sign((void *)2);
        finish(writer);
        EXPECT(order, 102);
    }
}

static void give_up_soon(void *unused) {
    (void)unused;
    EXPECT(rw_write_within(&lock, 5 * MILLISECOND), ETIMEDOUT);
}

CASE(a_writer_that_times_out_leaves_another_its_turn, .when = "defaults") {
    direct_on_one_cpu();
    EACH_READ(hold) {
        rw_hold(&lock, hold);
        actor *timed = start(give_up_soon, NULL), *patient = start_blocked(write_and_sign, (void *)1);
        finish(timed);
        await_blocked(patient);
        order = 0;
        OK(rw_release(&lock));
        read_and_sign((void *)2);
        finish(patient);
        EXPECT(order, 102);
    }
}

/* The waiter runs only while the lock is held, so it gets in only if a try respects its turn. */
CASE(a_loop_of_tries_starves_no_waiter, .when = "defaults") {
    direct_on_one_cpu();
    for (int reading = 0; reading < 2; reading++) {
        __auto_type try = reading ? rw_try_read : rw_try_write;
        OK(try(&lock));
        actor *waiter = start_blocked(reading ? write_through : read_through, &lock);
        int tries = 0;
        for (OK(rw_release(&lock)); try(&lock) == 0; OK(rw_release(&lock))) {
            CHECK(++tries <= 2);
            await_blocked(waiter);
        }
        finish(waiter);
    }
}
