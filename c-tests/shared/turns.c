/* `cohort` while it takes turns. It tries them on any busy lock, so these cases keep one busy. */
#include "subject.h"

#include <sched.h>

enum { THREADS = 6 };

static mutex_t mutex;
static struct guarded data;

static void hold(void) {
    OK(mutex_lock(&mutex));
    data.count++;
    OK(mutex_unlock(&mutex));
}

/* One thread waits with a deadline, one moves from CPU to CPU, and one has no use of timers. */
static atomic_long holds;

static void hog(int thread) {
    enum { BURST = 5000 };
    cpu_set_t allowed, one;
    if (thread == 0) do_without_timers();
    if (thread == 1 && sched_getaffinity(getpid(), sizeof allowed, &allowed) == 0) {
        CPU_ZERO(&one);
        CPU_SET(random_below(sysconf(_SC_NPROCESSORS_CONF)), &one);
        CPU_AND(&one, &one, &allowed);
        sched_setaffinity(0, sizeof one, &one);
    }
    for (int i = 0; i < BURST; i++) {
        if (thread == 2) mutex_lock_somehow(&mutex);
        else OK(mutex_lock(&mutex));
        work_on(&data);
        OK(mutex_unlock(&mutex));
    }
    holds += BURST;
}

CASE(hogs_of_every_sort_exclude_each_other, .when = "cohort") {
    mutex_init(&mutex, NORMAL);
    stress(THREADS, hog);
    EXPECT(data.count, holds);
    check_usable(&mutex);
}

enum { PHASES = 20, HOLDS_IN_A_PHASE = 20000 };
static pthread_barrier_t barrier;

static void work_in_phases(void *has_timers) {
    if (!has_timers) do_without_timers();
    for (int phase = 0; phase < PHASES; phase++) {
        for (int i = 0; i < HOLDS_IN_A_PHASE; i++) hold();
        pthread_barrier_wait(&barrier);
    }
}

/* The thread whose turn it is leaves for a barrier, and no release will come to wake the others. */
static void check_phases(bool has_timers) {
    actor *all[THREADS];
    mutex_init(&mutex, NORMAL);
    OK(pthread_barrier_init(&barrier, NULL, THREADS));
    for (int i = 0; i < THREADS; i++) all[i] = start(work_in_phases, has_timers ? &mutex : NULL);
    finish_all(all, THREADS);
    EXPECT(data.count, THREADS * PHASES * HOLDS_IN_A_PHASE);
}

CASE(members_leave_for_a_barrier, .when = "cohort") { check_phases(true); }
CASE(members_leave_where_timers_are_late, .when = "cohort") { check_phases(false); }

static void lock(void) { OK(mutex_lock(&mutex)); }
static void unlock(void) { OK(mutex_unlock(&mutex)); }

static void hold_often(int thread) {
    (void)thread;
    for (int i = 0; i < 1000; i++) hold();
}

static void contend_in_the_child(void) {
    long before = data.count, steps = stress(3, hold_often);
    EXPECT(data.count - before, 1000 * steps);
}

static atomic_bool has_forked;

static void hold_until_forked(void *unused) {
    (void)unused;
    while (!has_forked) hold();
}

CASE(a_child_inherits_a_turn, .when = "cohort", .needs_hardware = "qemu-user cannot start threads in a child") {
    actor *all[THREADS];
    mutex_init(&mutex, NORMAL);
    OK(pthread_atfork(lock, unlock, unlock));
    for (int i = 0; i < THREADS; i++) all[i] = start(hold_until_forked, NULL);
    sleep_for(5 * MILLISECOND);
    setenv("LOCKWORK_TEST_STRESS_MS", "10", true);
    for (int i = 0; i < 4; i++) finish_child(start_child(contend_in_the_child));
    has_forked = true;
    finish_all(all, THREADS);
}
