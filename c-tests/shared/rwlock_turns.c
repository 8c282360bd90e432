/* Whose turn it is at the read-write lock: readers get what glibc would give them. */
#include "rw.h"

#include <semaphore.h>
#include <sys/mman.h>
#include <sys/resource.h>

static rw_t lock;
static atomic_int passed;

static void read_and_count(void *unused) {
    (void)unused;
    OK(rw_read(&lock));
    passed++;
    OK(rw_release(&lock));
}

static void write_and_count(void *unused) {
    (void)unused;
    OK(rw_write(&lock));
    passed++;
    OK(rw_release(&lock));
}

/* The lock is kept for a waiter for only so long. One that was later than that proves nothing. */
static void check_passed(int count, struct timespec grace_ends) {
    CHECK(passed == count || has_passed(CLOCK_MONOTONIC, grace_ends));
}

static struct timespec grace_from_now(void) { return after(CLOCK_MONOTONIC, 10 * MILLISECOND); }

CASE(after_a_write_every_waiting_reader_goes_first, .when = "defaults") {
    for (int round = 0; round < 5; round++) {
        OK(rw_write(&lock));
        actor *readers[] = {start_blocked(read_and_count, NULL), start_blocked(read_and_count, NULL),
                            start_blocked(read_and_count, NULL)};
        struct timespec grace_ends = grace_from_now();
        passed = 0;
        OK(rw_release(&lock));
        OK(rw_write(&lock));
        check_passed(COUNT(readers), grace_ends);
        OK(rw_release(&lock));
        finish_all(readers, COUNT(readers));
    }
}

static long sleeps(void) {
    struct rusage usage;
    OK(getrusage(RUSAGE_THREAD, &usage));
    return usage.ru_nvcsw;
}

static rw_t shards[32];

/* It goes on for long enough that every writer has asked for relief. */
static void read_shards_without_a_sleep(void *unused) {
    (void)unused;
    for (int i = 0; i < COUNT(shards); i++) read_through(&shards[i]);
    struct timespec end = after(CLOCK_MONOTONIC, 30 * MILLISECOND);
    while (!has_passed(CLOCK_MONOTONIC, end)) {
        long before = sleeps();
        for (int i = 0; i < COUNT(shards); i++) read_often(&shards[i]);
        EXPECT(sleeps(), before);
    }
}

CASE(a_snapshot_that_writers_wait_for_holds_up_no_read, .when = "defaults",
     .needs_hardware = "the emulator's own sleeps are counted") {
    actor *writers[COUNT(shards)];
    /* A first touch of the library's code could wait for the disk. */
    mlockall(MCL_CURRENT);
    EACH_READ(hold) {
        for (int i = 0; i < COUNT(shards); i++) rw_hold(&shards[i], hold);
        for (int i = 0; i < COUNT(shards); i++) writers[i] = start_blocked(write_through, &shards[i]);
        finish(start(read_shards_without_a_sleep, NULL));
        read_shards_without_a_sleep(NULL);
        for (int i = 0; i < COUNT(shards); i++) OK(rw_release(&shards[i]));
        finish_all(writers, COUNT(writers));
    }
}

static void write_in_vain(void *unused) {
    (void)unused;
    EXPECT(rw_write_within(&lock, random_below(2 * MILLISECOND)), ETIMEDOUT);
}

CASE(writers_that_have_timed_out_keep_no_turn, .when = "defaults",
     .needs_hardware = "the emulator's own sleeps are counted") {
    actor *writers[4];
    for (int round = 0; round < 100; round++) {
        rw_hold(&lock, COUNTED_READ);
        for (int i = 0; i < COUNT(writers); i++) writers[i] = start(write_in_vain, NULL);
        finish_all(writers, COUNT(writers));
        OK(rw_release(&lock));
        long before = sleeps();
        read_through(&lock);
        EXPECT(sleeps(), before);
    }
}

/* ---- A relay of readers, each of which lets go only once the next has its read or is held back ---- */

struct runner {
    actor *thread;
    sem_t let_go;
};

static void hold_a_read(void *runner) {
    OK(rw_read(&lock));
    OK(sem_wait(&((struct runner *)runner)->let_go));
    long before = sleeps();
    read_through(&lock);
    if (!variant_is("emulated")) EXPECT(sleeps(), before);
    OK(rw_release(&lock));
}

static void join_the_relay(struct runner *runner) {
    OK(sem_init(&runner->let_go, 0, 0));
    runner->thread = start_blocked(hold_a_read, runner);
}

static void leave_the_relay(struct runner *runner) {
    OK(sem_post(&runner->let_go));
    finish(runner->thread);
}

/* On glibc this never ends. Each reader also reads again, just when the gate may be closed. */
CASE(a_writer_gets_past_a_relay_whose_members_read_again_at_once, .when = "adaptive") {
    struct runner runners[2];
    EACH_READ(hold) {
        int turn = passed = 0;
        if (hold == SLOT_READ) open_slots(&lock);
        join_the_relay(&runners[turn]);
        actor *writer = start_blocked(write_and_count, NULL);
        for (; !passed; turn = !turn) {
            join_the_relay(&runners[!turn]);
            leave_the_relay(&runners[turn]);
        }
        leave_the_relay(&runners[turn]);
        finish(writer);
    }
}

CASE(a_try_to_write_leaves_a_lock_that_is_being_read_untouched, .when = "defaults") {
    rw_t *paged = map_private(page_size());
    EACH_READ(hold) {
        rw_hold(paged, hold);
        EXPECT(rw_try_write(paged), EBUSY);
        OK(mprotect(paged, page_size(), PROT_READ));
        EXPECT(rw_elsewhere(rw_try_write, paged), EBUSY);
        OK(mprotect(paged, page_size(), PROT_READ | PROT_WRITE));
        OK(rw_release(paged));
    }
}
