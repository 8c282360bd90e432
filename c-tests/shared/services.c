/* What a lock may not rely on: the program's clock, prompt timers, and other system calls. */
#include "subject.h"

#include <dlfcn.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

enum { THREADS = 4 };

static mutex_t mutex;
static struct guarded data;

/* ---- A program's own clock_gettime ---- */

static int (*libcs_clock)(clockid_t, struct timespec *);
static _Thread_local bool is_inside_a_lock_call;

__attribute__((constructor)) static void find_libcs_clock(void) {
    libcs_clock = (int (*)(clockid_t, struct timespec *))dlsym(RTLD_NEXT, "clock_gettime");
}

/* One that took a mutex would recurse, and one that stood still would never end a spin. */
int clock_gettime(clockid_t clock, struct timespec *time) {
    if (is_inside_a_lock_call) FAIL("a lock asked the program for the time");
    return libcs_clock ? libcs_clock(clock, time) : (int)syscall(SYS_clock_gettime, clock, time);
}

static void contend_unseen(int thread) {
    struct timespec distant = after(CLOCK_MONOTONIC, HOUR);
    is_inside_a_lock_call = true;
    OK(thread % 2 ? mutex_lock_until(&mutex, CLOCK_MONOTONIC, &distant) : mutex_lock(&mutex));
    work_on(&data);
    if (random_below(64) == 0) sleep_for(50 * MICROSECOND);
    OK(mutex_unlock(&mutex));
    is_inside_a_lock_call = false;
}

CASE(the_programs_clock_is_not_called, .when = "default-wait") {
    mutex_init(&mutex, NORMAL);
    long steps = stress(scaled(THREADS, 2, 2), contend_unseen);
    EXPECT(data.count, steps);
}

/* ---- Timers ---- */

/* Short holds and long ones, so that waiters both watch and sleep. */
static void lock_a_while(int holds) {
    for (int i = 0; i < holds; i++) {
        OK(mutex_lock(&mutex));
        data.count++;
        if (random_below(2048) == 0)
            for (int64_t end = now(CLOCK_MONOTONIC) + 100 * MICROSECOND; now(CLOCK_MONOTONIC) < end;) {}
        OK(mutex_unlock(&mutex));
    }
}

enum { PHASES = 60, HOLDS = 4000 };
static pthread_barrier_t end_of_phase;

static void lock_in_phases(void *unused) {
    (void)unused;
    do_without_timers();
    for (int phase = 0; phase < PHASES; phase++) {
        lock_a_while(HOLDS);
        pthread_barrier_wait(&end_of_phase);
    }
}

/* Each phase ends with a release that nobody follows, so a waiter that counted on a timer hangs. */
CASE(no_waiter_needs_a_timer, .when = "defaults") {
    actor *all[THREADS];
    mutex_init(&mutex, NORMAL);
    OK(pthread_barrier_init(&end_of_phase, NULL, THREADS));
    for (int i = 0; i < THREADS; i++) all[i] = start(lock_in_phases, NULL);
    finish_all(all, THREADS);
    EXPECT(data.count, THREADS * PHASES * HOLDS);
}

static void lock_twice(void *unused) {
    (void)unused;
    do_without_timers();
    OK(mutex_lock(&mutex));
    pass_through(&mutex);
}

CASE(a_mutex_used_as_a_semaphore_needs_no_timer, .when = "defaults") {
    mutex_init(&mutex, NORMAL);
    actor *waiter = start_blocked(lock_twice, NULL);
    AWAIT(is_held(&mutex));
    OK(mutex_unlock(&mutex));
    finish(waiter);
}

/* ---- System calls ---- */

static atomic_int arrived, finished;
static atomic_bool is_confined;

/* It never ends, since that takes system calls. */
static void lock_when_confined(void *unused) {
    (void)unused;
    for (arrived++; !is_confined;) {}
    lock_a_while(20 * HOLDS);
    finished++;
    for (int never = 0;;) syscall(SYS_futex, &never, 0, 0, NULL);
}

static void contend_confined(void) {
    for (int i = 1; i < THREADS; i++) start(lock_when_confined, NULL);
    AWAIT(arrived == THREADS - 1);
    die_of_other_system_calls();
    is_confined = true;
    while (finished < THREADS - 1) lock_a_while(HOLDS);
}

CASE(a_forked_child_needs_only_the_futex_and_the_clock, .when = "defaults",
     .needs_hardware = "qemu-user has no seccomp") {
    if (prctl(PR_GET_SECCOMP) < 0) skip("seccomp filters are not available");
    mutex_init(&mutex, NORMAL);
    check_usable(&mutex);
    finish_child(start_child(contend_confined));
}
