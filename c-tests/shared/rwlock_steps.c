/* A thread stops at each step of a read-write call in turn, and the others carry on. */
#include "rw.h"
#include "stepper.h"

#ifdef __x86_64__
#include <sys/mman.h>

static rw_t *lock;
static int step, hold;

/* Calls `round` on a new lock with `step` at 0, 1, 2 and so on, until the call is exhausted. */
static void at_each_step(bool (*round)(void)) {
    step = 0;
    do lock = map_private(page_size());
    while (round() && ++step);
    CHECK(step >= 2);
}

static void release(void *unused) {
    (void)unused;
    OK(rw_release(lock));
}

static atomic_bool holding, may_release;

static void hold_and_release_stopping(void *unused) {
    (void)unused;
    rw_hold(lock, hold);
    holding = true;
    AWAIT(may_release);
    run_stopping_at(step, release, NULL);
}

static action *first_waiter;

/* If the stopped thread has let go, the lock is unmapped under it. The signal stands in for the
 * wake that it has yet to send. */
static bool unmap_behind_a_release(void) {
    holding = may_release = false;
    actor *holder = start(hold_and_release_stopping, NULL);
    AWAIT(holding);
    actor *waiter = first_waiter ? start_blocked(first_waiter, lock) : NULL;
    may_release = true;
    bool more = await_stop(), has_let_go = rw_try_write(lock) == 0;
    if (has_let_go) OK(rw_release(lock));
    else resume();
    if (waiter) {
        interrupt(waiter);
        finish(waiter);
    }
    write_through(lock);
    OK(mprotect(lock, page_size(), PROT_NONE));
    if (has_let_go) resume();
    finish(holder);
    return more;
}

CASE(a_release_touches_nothing_after_letting_go, .when = "adaptive") {
    for (hold = COUNTED_READ; hold <= WRITE; hold++) {
        first_waiter = NULL;
        at_each_step(unmap_behind_a_release);
        first_waiter = write_through;
        at_each_step(unmap_behind_a_release);
    }
}

/* With a deadline that has passed, these go through the kernel and out again by themselves. */
static void write_in_vain(void *unused) {
    (void)unused;
    EXPECT(rw_write_until(lock, CLOCK_MONOTONIC, &(struct timespec){0, 0}), ETIMEDOUT);
}

static void read_in_vain(void *unused) {
    (void)unused;
    EXPECT(rw_read_until(lock, CLOCK_MONOTONIC, &(struct timespec){0, 0}), ETIMEDOUT);
}

static action *stepped;

static void call_stopping(void *unused) {
    (void)unused;
    run_stopping_at(step, stepped, NULL);
}

/* A thread that never comes back is the same to the lock as one that a fork leaves behind. */
static bool leave_while_waiting(void) {
    rw_hold(lock, hold);
    actor *leaver = start(call_stopping, NULL);
    bool more = await_stop();
    resume_by_jump();
    finish(leaver);
    EXPECT(rw_try_read(lock), hold == WRITE ? EBUSY : 0);
    if (hold != WRITE) OK(rw_release(lock));
    OK(rw_release(lock));
    read_through(lock);
    rw_check_usable(lock);
    return more;
}

CASE(a_waiter_may_leave_at_each_step, .when = "adaptive") {
    stepped = write_in_vain;
    for (hold = COUNTED_READ; hold <= WRITE; hold++) at_each_step(leave_while_waiting);
    stepped = read_in_vain, hold = WRITE;
    at_each_step(leave_while_waiting);
}

static atomic_int result;

static void try_to_read(void *unused) {
    (void)unused;
    result = rw_try_read(lock);
}

/* Exactly one of the stopped thread and its rival must end up with the lock. */
static void check_one_wins(actor *stopped, bool rival_has_it) {
    resume();
    finish(stopped);
    EXPECT(result, rival_has_it ? EBUSY : 0);
    OK(rw_release(lock));
    open_slots(lock);
    rw_check_usable(lock);
}

static bool write_beside_an_arriving_reader(void) {
    if (hold == SLOT_READ) open_slots(lock);
    actor *reader = start(call_stopping, NULL);
    bool more = await_stop(), is_writing = rw_try_write(lock) == 0;
    check_one_wins(reader, is_writing);
    return more;
}

CASE(a_writer_comes_at_each_step_of_a_read, .when = "adaptive") {
    stepped = try_to_read;
    for (hold = COUNTED_READ; hold <= SLOT_READ; hold++) at_each_step(write_beside_an_arriving_reader);
}

/* Threads whose stacks lie this far apart share a row of the table. */
enum { ROW_CYCLE = 251 * 4096, STACK_SIZE = 256 * 1024 };

/* A release may take the reader's entry in the slot for its own, just before a writer makes the
 * reader withdraw it. */
static bool release_beside_an_arriving_reader(void) {
    static char *stacks;
    if (!stacks) stacks = map_private(ROW_CYCLE + STACK_SIZE);
    OK(rw_read(lock));
    read_through(lock);
    finish(start(read_often, lock));
    actor *reader = start_on_stack(call_stopping, NULL, stacks, STACK_SIZE);
    bool more = await_stop();
    finish(start_on_stack(release, NULL, stacks + ROW_CYCLE, STACK_SIZE));
    bool is_writing = rw_write_within(lock, 0) == 0;
    check_one_wins(reader, is_writing);
    return more;
}

CASE(a_release_comes_at_each_step_of_a_read, .when = "adaptive") {
    stepped = try_to_read;
    at_each_step(release_beside_an_arriving_reader);
}

static void try_to_write(void *unused) {
    (void)unused;
    result = rw_try_write(lock);
}

/* The slots open again, and gain a read, behind a writer that has searched them. */
static bool read_beside_an_arriving_writer(void) {
    open_slots(lock);
    actor *writer = start(call_stopping, NULL);
    bool more = await_stop(), is_reading = rw_try_read(lock) == 0;
    if (is_reading) {
        OK(rw_release(lock));
        open_slots(lock);
        OK(rw_read(lock));
    }
    check_one_wins(writer, is_reading);
    return more;
}

CASE(readers_come_at_each_step_of_a_write, .when = "adaptive") {
    stepped = try_to_write;
    at_each_step(read_beside_an_arriving_writer);
}

#endif
