/* The read-write lock's results: who may hold it together, and what each call answers. */
#include "rw.h"

#include <sys/mman.h>

static rw_t lock = RW_INITIALIZER;

static void take_somehow(bool writing) {
    int way = random_below(8), result;
    do {
        int64_t patience = random_below(50 * MICROSECOND);
        if (way == 0) result = writing ? rw_try_write(&lock) : rw_try_read(&lock);
        else if (way == 1) result = (writing ? rw_write_within : rw_read_within)(&lock, patience);
        else result = writing ? rw_write(&lock) : rw_read(&lock);
    } while (result == (way == 0 ? EBUSY : way == 1 ? ETIMEDOUT : -1));
    OK(result);
}

static struct guarded data;
static atomic_long writes;
static unsigned one_write_in;
/* Reads that their threads have left for others to end. */
static atomic_int left_over;

static void end_a_left_over_read(void) {
    if (atomic_exchange(&left_over, 0)) OK(rw_release(&lock));
}

static void read_or_write(int thread) {
    (void)thread;
    bool writing = random_below(one_write_in) == 0;
    take_somehow(writing);
    if (writing) {
        work_on(&data);
        writes++;
    } else {
        long count = data.count;
        if (random_below(16) == 0) read_through(&lock);
        if (random_below(2000) == 0) sleep_for(20 * MICROSECOND);
        CHECK(!data.occupied && data.count == count);
        if (random_below(64) == 0 && !atomic_exchange(&left_over, 1)) {
            for (int i = 0; i < 200 && left_over; i++) {}
            end_a_left_over_read();
            return;
        }
        end_a_left_over_read();
    }
    OK(rw_release(&lock));
}

CASE(no_write_overlaps_another_hold, .when = "defaults") {
    for (one_write_in = 2; one_write_in <= 2000; one_write_in *= 10)
        for (int threads = 2; threads <= 8; threads *= 4) stress(threads, read_or_write);
    EXPECT(data.count, writes);
    rw_check_usable(&lock);
}

CASE(tries_see_every_hold, .when = "defaults") {
    EACH_HOLD(hold) {
        rw_hold(&lock, hold);
        EXPECT(rw_try_write(&lock), EBUSY);
        EXPECT(rw_elsewhere(rw_try_write, &lock), EBUSY);
        EXPECT(rw_try_read(&lock), hold == WRITE ? EBUSY : 0);
        if (hold != WRITE) OK(rw_release(&lock));
        OK(rw_release(&lock));
        rw_check_usable(&lock);
    }
    open_slots(&lock);
    OK(rw_try_write(&lock));
}

static void try_one_sort(int thread) {
    if (thread == 0) {
        EXPECT(rw_try_write(&lock), EBUSY);
    } else if (thread == 1) {
        EXPECT(rw_write_within(&lock, random_below(100 * MICROSECOND)), ETIMEDOUT);
    } else {
        OK(random_below(2) ? rw_try_read(&lock) : rw_read_within(&lock, 0));
        OK(rw_release(&lock));
    }
}

CASE(a_try_to_read_succeeds_while_only_readers_hold, .when = "defaults") {
    EACH_READ(hold) {
        rw_hold(&lock, hold);
        stress(4, try_one_sort);
        OK(rw_release(&lock));
    }
}

CASE(the_writer_that_asks_again_is_refused, .when = "defaults") {
    OK(rw_write(&lock));
    EXPECT(rw_read(&lock), EDEADLK);
    EXPECT(rw_write(&lock), EDEADLK);
    EXPECT(rw_read_within(&lock, HOUR), EDEADLK);
    EXPECT(rw_write_within(&lock, HOUR), EDEADLK);
    OK(rw_release(&lock));
    rw_check_usable(&lock);
}

static void time_out(void *also_reading) {
    EACH_CLOCK(clock) {
        for (int reading = 0; reading <= !!also_reading; reading++) {
            __auto_type take = reading ? rw_read_until : rw_write_until;
            struct timespec deadline = after(clock, 2 * MILLISECOND);
            errno = 77;
            EXPECT(take(&lock, clock, &deadline), ETIMEDOUT);
            EXPECT(errno, 77);
            CHECK(has_passed(clock, deadline));
            EXPECT(take(&lock, clock, &(struct timespec){-1, 0}), ETIMEDOUT);
        }
    }
}

static void write_by_a_far_deadline(void *unused) {
    (void)unused;
    OK(rw_write_until(&lock, CLOCK_REALTIME, &(struct timespec){LONG_MAX, SECOND - 1}));
    OK(rw_release(&lock));
}

CASE(deadlines_pass_and_never_early, .when = "defaults") {
    EACH_HOLD(hold) {
        rw_hold(&lock, hold);
        actor *patient = start_blocked(write_by_a_far_deadline, NULL);
        finish(start(time_out, hold == WRITE ? "reading too" : NULL));
        interrupt(patient);
        OK(rw_release(&lock));
        finish(patient);
        OK(rw_write_within(&lock, -SECOND / 1000));
        OK(rw_release(&lock));
    }
}

CASE(a_malformed_deadline_is_refused_even_by_a_free_lock, .when = "defaults") {
    for (int reading = 0; reading < 2; reading++) {
        __auto_type take = reading ? rw_read_until : rw_write_until;
        EXPECT(take(&lock, CLOCK_MONOTONIC, &(struct timespec){0, -1}), EINVAL);
        EXPECT(take(&lock, CLOCK_REALTIME, &(struct timespec){0, SECOND}), EINVAL);
        EXPECT(take(&lock, CLOCK_PROCESS_CPUTIME_ID, &(struct timespec){0, 0}), EINVAL);
    }
    rw_check_usable(&lock);
}

CASE(another_thread_may_end_a_read, .when = "defaults") {
    EACH_READ(hold) {
        rw_hold(&lock, hold);
        OK(rw_elsewhere(rw_read, &lock));
        actor *writer = start_blocked(write_through, &lock);
        OK(rw_elsewhere(rw_release, &lock));
        await_blocked(writer);
        OK(rw_elsewhere(rw_release, &lock));
        finish(writer);
        rw_check_usable(&lock);
    }
}

CASE(reads_nest_without_a_cap, .when = "defaults") {
    enum { DEPTH = 100000 };
    EACH_READ(hold) {
        rw_hold(&lock, hold);
        for (int i = 0; i < DEPTH; i++) OK(rw_read(&lock));
        for (int i = 0; i < DEPTH; i++) OK(rw_release(&lock));
        EXPECT(rw_try_write(&lock), EBUSY);
        OK(rw_release(&lock));
        rw_check_usable(&lock);
    }
}

static rw_t many[2000];

static void read_each_often(void *unused) {
    (void)unused;
    for (int i = 0; i < COUNT(many); i++) read_often(&many[i]);
}

CASE(a_thread_reads_thousands_of_locks_at_once, .when = "defaults") {
    for (int i = 0; i < COUNT(many); i++) OK(rw_read(&many[i]));
    finish(start(read_each_often, NULL));
    for (int i = 0; i < COUNT(many); i++) OK(rw_release(&many[i]));
    for (int i = 0; i < COUNT(many); i++) OK(rw_read(&many[i]));
    for (int i = 0; i < COUNT(many); i++) {
        rw_t *one = &many[i * 7 % COUNT(many)];
        EXPECT(rw_try_write(one), EBUSY);
        OK(rw_release(one));
        OK(rw_try_write(one));
    }
}

static pthread_barrier_t all_in;

static void read_with_everybody(void *unused) {
    (void)unused;
    OK(rw_read(&lock));
    pthread_barrier_wait(&all_in);
    pthread_barrier_wait(&all_in);
    OK(rw_release(&lock));
}

CASE(more_readers_than_the_table_has_rows, .when = "defaults",
     .needs_hardware = "starting a thread takes milliseconds") {
    actor *readers[600];
    open_slots(&lock);
    OK(pthread_barrier_init(&all_in, NULL, COUNT(readers) + 1));
    for (int i = 0; i < COUNT(readers); i++) readers[i] = start(read_with_everybody, NULL);
    pthread_barrier_wait(&all_in);
    actor *writer = start_blocked(write_through, &lock);
    pthread_barrier_wait(&all_in);
    finish_all(readers, COUNT(readers));
    finish(writer);
    rw_check_usable(&lock);
}

CASE(a_lock_made_over_a_held_one_is_free, .when = "defaults") {
    EACH_HOLD(hold) {
        rw_hold(&lock, hold);
        lock = (rw_t)RW_INITIALIZER;
        open_slots(&lock);
        rw_check_usable(&lock);
    }
}

CASE(a_copy_of_an_idle_lock_is_another_lock, .when = "defaults") {
    open_slots(&lock);
    rw_t copy = lock;
    OK(rw_read(&lock));
    open_slots(&copy);
    rw_check_usable(&copy);
    EXPECT(rw_try_write(&lock), EBUSY);
}

/* This is what lets readers scale. It also proves that the drop-in has swapped the lock. */
CASE(readers_that_overlap_stop_writing_to_the_lock, .when = "adaptive") {
    rw_t *paged = map_private(page_size());
    for (int round = 0; round < 2; round++) {
        open_slots(paged);
        OK(mprotect(paged, page_size(), PROT_READ));
        OK(rw_read(paged));
        read_often(paged);
        finish(start(read_often, paged));
        OK(rw_release(paged));
        OK(mprotect(paged, page_size(), PROT_READ | PROT_WRITE));
        write_through(paged);
    }
}
