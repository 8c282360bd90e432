/* The read-write lock with waiters that stop or leave, across fork, and in a sandbox. glibc hands
 * its lock to waiters, so it passes few of these. */
#include "rw.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <semaphore.h>
#include <setjmp.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>

static rw_t lock;

/* Calls `round` for each way to hold the lock, and each sort of thread that must then wait. */
static void with_each_waiter(void (*round)(int hold, action *waiter)) {
    EACH_HOLD(hold) round(hold, write_through);
    round(WRITE, read_through);
}

static void signal_with(actor *who, void (*handler)(int)) {
    OK(sigaction(SIGUSR2, &(struct sigaction){.sa_handler = handler}, NULL));
    OK(pthread_kill(thread_of(who), SIGUSR2));
}

static atomic_bool stopped;
static sem_t resumed;

static void stand_still(int signal) {
    (void)signal;
    stopped = true;
    OK(sem_wait(&resumed));
    stopped = false;
}

static void carry_on_past_a_stopped_waiter(int hold, action *waiter) {
    rw_hold(&lock, hold);
    actor *first = start_blocked(waiter, &lock), *behind = start_blocked(write_through, &lock);
    signal_with(first, stand_still);
    AWAIT(stopped);
    OK(rw_release(&lock));
    finish(behind);
    read_often(&lock);
    rw_check_usable(&lock);
    OK(sem_post(&resumed));
    finish(first);
}

CASE(a_stopped_waiter_holds_nobody_up, .when = "adaptive") {
    OK(sem_init(&resumed, 0, 0));
    with_each_waiter(carry_on_past_a_stopped_waiter);
}

/* The read that they first waited for ends, and one of them is woken to watch a later one's slot. */
CASE(a_stopped_writer_that_watched_a_slot_holds_no_other_up, .when = "adaptive") {
    OK(sem_init(&resumed, 0, 0));
    for (int stops = 0; stops < 2; stops++) {
        OK(rw_read(&lock));
        actor *writers[] = {start_blocked(write_through, &lock), start_blocked(write_through, &lock)};
        sleep_for(2 * MILLISECOND);
        OK(rw_elsewhere(rw_read, &lock));
        OK(rw_release(&lock));
        sleep_for(2 * MILLISECOND);
        await_blocked(writers[stops]);
        signal_with(writers[stops], stand_still);
        AWAIT(stopped);
        OK(rw_release(&lock));
        finish(writers[!stops]);
        OK(sem_post(&resumed));
        finish(writers[stops]);
    }
}

static sigjmp_buf way_out;

static void jump_out(int signal) {
    (void)signal;
    siglongjmp(way_out, 1);
}

static void wait_until_jumped(void *waiter) {
    if (!sigsetjmp(way_out, true)) (*(action **)waiter)(&lock);
}

static void carry_on_after_a_jump(int hold, action *waiter) {
    rw_hold(&lock, hold);
    actor *leaver = start_blocked(wait_until_jumped, &waiter);
    signal_with(leaver, jump_out);
    finish(leaver);
    OK(rw_release(&lock));
    read_often(&lock);
    rw_check_usable(&lock);
}

CASE(a_waiter_may_jump_out, .when = "adaptive") { with_each_waiter(carry_on_after_a_jump); }

static void write_in_handler(int signal) {
    (void)signal;
    stopped = true;
    write_through(&lock);
}

static void wait_twice_over(int hold, action *waiter) {
    stopped = false;
    rw_hold(&lock, hold);
    actor *twice = start_blocked(waiter, &lock);
    signal_with(twice, write_in_handler);
    AWAIT(stopped);
    await_blocked(twice);
    OK(rw_release(&lock));
    finish(twice);
    rw_check_usable(&lock);
}

CASE(a_waiters_handler_may_wait_for_the_same_lock, .when = "adaptive") {
    with_each_waiter(wait_twice_over);
}

static int childs_hold;

static void keep_the_hold_and_forget_the_waiters(void) {
    EXPECT(rw_try_write(&lock), EBUSY);
    if (childs_hold == WRITE) EXPECT(rw_read_within(&lock, HOUR), EDEADLK);
    else read_often(&lock);
    OK(rw_release(&lock));
    read_often(&lock);
    write_through(&lock);
    if (!variant_is("emulated")) rw_check_usable(&lock);
}

static void fork_with_a_waiter(int hold, action *waiter) {
    rw_hold(&lock, childs_hold = hold);
    actor *left_behind = start_blocked(waiter, &lock);
    finish_child(start_child(keep_the_hold_and_forget_the_waiters));
    OK(rw_release(&lock));
    finish(left_behind);
}

CASE(a_child_keeps_its_hold_and_forgets_the_waiters, .when = "adaptive") {
    with_each_waiter(fork_with_a_waiter);
}

static void start_afresh(void) {
    OK(rw_init(&lock));
    open_slots(&lock);
    rw_check_usable(&lock);
}

CASE(a_child_may_initialise_what_other_threads_held, .when = "defaults",
     .needs_hardware = "qemu-user aborts when a threaded program's child starts a thread") {
    open_slots(&lock);
    OK(rw_elsewhere(rw_read, &lock));
    actor *writer = start_blocked(write_through, &lock);
    finish_child(start_child(start_afresh));
    OK(rw_release(&lock));
    finish(writer);
}

static void sleep_seldom(void *waiter) {
    struct rusage before, since;
    OK(getrusage(RUSAGE_THREAD, &before));
    int64_t began = now(CLOCK_MONOTONIC);
    (*(action **)waiter)(&lock);
    OK(getrusage(RUSAGE_THREAD, &since));
    long sleeps = since.ru_nvcsw - before.ru_nvcsw;
    CHECK(sleeps >= 1 && sleeps <= 8 + (now(CLOCK_MONOTONIC) - began) / (20 * MILLISECOND));
}

static void park(int hold, action *waiter) {
    rw_hold(&lock, hold);
    actor *sleeper = start_blocked(sleep_seldom, &waiter);
    sleep_for(60 * MILLISECOND);
    OK(rw_release(&lock));
    finish(sleeper);
}

CASE(waiters_sleep_and_seldom_wake, .when = "defaults",
     .needs_hardware = "the emulator's own sleeps are counted") {
    with_each_waiter(park);
}

enum { CONFINED_THREADS = 4 };
static pthread_barrier_t line;

/* The barrier needs only futexes too. */
static void contend_in_confinement(void *ends_process) {
    pthread_barrier_wait(&line);
    for (int i = 1; i < 20000; i++) {
        OK(i % 500 ? rw_read(&lock) : rw_write(&lock));
        if (i % 250 == 0) syscall(SYS_futex, &i, 0, i, &(struct timespec){0, 50 * MICROSECOND});
        OK(rw_release(&lock));
    }
    pthread_barrier_wait(&line);
    if (ends_process) _exit(EXIT_SUCCESS);
    pthread_barrier_wait(&line);
}

static void confine_and_contend(void) {
#define ALLOW(call) \
    BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_##call, 0, 1), BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW)
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        ALLOW(futex), ALLOW(clock_gettime), ALLOW(restart_syscall), ALLOW(write), ALLOW(exit_group),
        BPF_STMT(BPF_RET, SECCOMP_RET_KILL_PROCESS),
    };
    OK(pthread_barrier_init(&line, NULL, CONFINED_THREADS));
    for (int i = 1; i < CONFINED_THREADS; i++) start_blocked(contend_in_confinement, NULL);
    OK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
    OK(syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_TSYNC,
               &(struct sock_fprog){COUNT(rules), rules}));
    contend_in_confinement("and end the process");
}

CASE(a_confined_child_needs_only_futexes_and_the_clock, .when = "defaults",
     .needs_hardware = "qemu-user has no seccomp") {
    finish_child(start_child(confine_and_contend));
}
