/* What glibc's read-write lock does beyond POSIX. */
#include "rw.h"

static pthread_rwlock_t lock;

static void init_with(pthread_rwlock_t *target, int sharing, int kind) {
    pthread_rwlockattr_t attr;
    OK(pthread_rwlockattr_init(&attr));
    OK(pthread_rwlockattr_setpshared(&attr, sharing));
    OK(pthread_rwlockattr_setkind_np(&attr, kind));
    memset(target, 0x5a, sizeof *target);
    OK(pthread_rwlock_init(target, &attr));
    OK(pthread_rwlockattr_destroy(&attr));
}

static void prefer_writers(void) {
    init_with(&lock, PTHREAD_PROCESS_PRIVATE, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP);
}

static void observe_reads_behind_a_writer(void) {
    EACH_READ(hold) {
        rw_hold(&lock, hold);
        actor *writer = start_blocked(write_through, &lock);
        int tried = rw_try_read(&lock), timed = rw_read_within(&lock, 10 * MILLISECOND);
        OBSERVE(tried);
        OBSERVE(timed);
        for (int held = 1 + !tried + !timed; held > 0; held--) OK(rw_release(&lock));
        finish(writer);
        rw_check_usable(&lock);
    }
}

CASE(only_the_nonrecursive_kind_refuses_reads_behind_a_writer, .when = "defaults") {
    for (int kind = 0; kind <= PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP; kind++) {
        init_with(&lock, PTHREAD_PROCESS_PRIVATE, kind);
        observe_reads_behind_a_writer();
    }
    lock = (pthread_rwlock_t)PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
    observe_reads_behind_a_writer();
}

static atomic_int writes;

static void write_and_count(void *unused) {
    (void)unused;
    OK(rw_write(&lock));
    writes++;
    OK(rw_release(&lock));
}

static int64_t released_at;

/* A writer that is kept off the CPU for 100 ms loses its place, which proves nothing. */
static void read_after_both_writes(void *unused) {
    (void)unused;
    OK(rw_read(&lock));
    CHECK(writes == 2 || (released_at && now(CLOCK_MONOTONIC) - released_at >= 100 * MILLISECOND));
    OK(rw_release(&lock));
}

CASE(preferred_writers_all_go_before_a_reader, .when = "defaults") {
    prefer_writers();
    EACH_HOLD(hold) {
        writes = released_at = 0;
        rw_hold(&lock, hold);
        actor *first = start_blocked(write_and_count, NULL);
        actor *reader = start_blocked(read_after_both_writes, NULL);
        actor *waiters[] = {first, reader, start_blocked(write_and_count, NULL)};
        sleep_for(10 * MILLISECOND);
        released_at = now(CLOCK_MONOTONIC);
        OK(rw_release(&lock));
        finish_all(waiters, COUNT(waiters));
    }
}

CASE(a_writer_that_comes_straight_back_lets_no_read_pass_a_preferred_one, .when = "defaults") {
    prefer_writers();
    for (int round = 0; round < 10; round++) {
        writes = 0;
        OK(rw_write(&lock));
        actor *writers[] = {start_blocked(write_and_count, NULL), start_blocked(write_and_count, NULL)};
        released_at = now(CLOCK_MONOTONIC);
        OK(rw_release(&lock));
        write_through(&lock);
        read_after_both_writes(NULL);
        finish_all(writers, COUNT(writers));
    }
}

static int write_briefly(pthread_rwlock_t *held) { return rw_write_within(held, MILLISECOND); }

CASE(a_preferred_writer_that_times_out_lets_readers_in_unless_another_waits, .when = "defaults") {
    prefer_writers();
    OK(rw_read(&lock));
    EXPECT(rw_elsewhere(write_briefly, &lock), ETIMEDOUT);
    OK(rw_try_read(&lock));
    OK(rw_release(&lock));
    actor *writer = start_blocked(write_through, &lock);
    EXPECT(rw_elsewhere(write_briefly, &lock), ETIMEDOUT);
    EXPECT(rw_try_read(&lock), EBUSY);
    OK(rw_release(&lock));
    finish(writer);
}

static void read_at_once(void) { OK(rw_try_read(&lock)); }

CASE(a_child_forgets_a_preferred_writer, .when = "adaptive") {
    prefer_writers();
    OK(rw_read(&lock));
    actor *writer = start_blocked(write_through, &lock);
    finish_child(start_child(read_at_once));
    OK(rw_release(&lock));
    finish(writer);
}

static void end_thread(int signal) {
    (void)signal;
    pthread_exit(NULL);
}

CASE(a_preferred_writer_that_has_gone_is_not_waited_for, .when = "adaptive") {
    OK(sigaction(SIGUSR2, &(struct sigaction){.sa_handler = end_thread}, NULL));
    prefer_writers();
    for (int by_trying = 0; by_trying < 2; by_trying++) {
        OK(rw_read(&lock));
        actor *writer = start_blocked(write_through, &lock);
        OK(pthread_kill(thread_of(writer), SIGUSR2));
        finish(writer);
        OK(rw_release(&lock));
        AWAIT((by_trying ? rw_try_read(&lock) : rw_read(&lock)) == 0);
        OK(rw_release(&lock));
        rw_check_usable(&lock);
    }
}

CASE(destroying_changes_nothing, .when = "defaults") {
    EACH_HOLD(hold) {
        rw_hold(&lock, hold);
        OBSERVE(pthread_rwlock_destroy(&lock));
        OBSERVE(rw_try_write(&lock));
        OBSERVE(rw_release(&lock));
        rw_check_usable(&lock);
    }
}

CASE(releasing_a_free_lock_reports_nothing, .when = "defaults") { OBSERVE(rw_release(&lock)); }

CASE(the_timed_calls_use_the_real_time_clock, .when = "defaults") {
    OK(rw_elsewhere(rw_write, &lock));
    for (int reading = 0; reading < 2; reading++) {
        struct timespec deadline = after(CLOCK_REALTIME, MILLISECOND);
        __auto_type take = reading ? pthread_rwlock_timedrdlock : pthread_rwlock_timedwrlock;
        EXPECT(take(&lock, &deadline), ETIMEDOUT);
        CHECK(has_passed(CLOCK_REALTIME, deadline));
    }
}

CASE(a_debugger_can_see_the_writer, .when = "defaults") {
    OK(rw_write(&lock));
    EXPECT(lock.__data.__cur_writer, gettid());
    OK(rw_release(&lock));
    EXPECT(lock.__data.__cur_writer, 0);
}

static pthread_rwlock_t *shared;

static void write_from_a_child(void) { write_through(shared); }

CASE(a_process_shared_lock_stays_glibcs, .when = "defaults") {
    shared = map_shared(page_size());
    init_with(shared, PTHREAD_PROCESS_SHARED, PTHREAD_RWLOCK_DEFAULT_NP);
    rw_hold(shared, SLOT_READ);
    OBSERVE(shared->__data.__readers);
    pid_t child = start_child(write_from_a_child);
    sleep_for(2 * MILLISECOND);
    OK(rw_release(shared));
    finish_child(child);
}
