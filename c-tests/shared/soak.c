/* Everything at once: plain, tried and timed locks, signals, forks and cancelled condition waits.
 * LOCKWORK_TEST_STRESS_MS makes it a soak. */
#include "subject.h"

enum { SIGNALLER, FORKER, CANCELLER, FIRST_LOCKER, THREADS = FIRST_LOCKER + 5 };

static mutex_t mutex;
static cond_t cond = COND_INITIALIZER;
static struct gate gate = {.mutex = &mutex, .cond = &cond};
static struct guarded data;
static atomic_long holds;
static atomic_int tids[THREADS];

static void lock(void) { OK(mutex_lock(&mutex)); }
static void unlock(void) { OK(mutex_unlock(&mutex)); }
static void ignore(int signal) { (void)signal; }

static void use_in_the_child(void) {
    CHECK(!data.occupied);
    for (int i = 0; i < 100; i++) pass_through(&mutex);
}

static void cancel_one_waiter_and_admit_another(void) {
    actor *cancelled = start(wait_at, &gate), *admitted = start(wait_at_timed, &gate);
    await_waiting(&gate, 2);
    cancel(cancelled);
    admit(&gate, 1);
    finish(admitted);
}

/* Half of the plain lockers cannot be rescued by a timer, so a lost wake is a hang. */
static void hold_for_a_while(int thread) {
    if (thread % 2) {
        if (!tids[thread]) do_without_timers();
        lock();
    } else {
        mutex_lock_somehow(&mutex);
        if (random_below(512) == 0) sleep_for(random_below(200 * MICROSECOND));
    }
    work_on(&data);
    holds++;
    unlock();
    if (!tids[thread]) tids[thread] = gettid();
}

static void play(int thread) {
    if (thread == SIGNALLER) {
        /* A thread that has ended is not found, which is no matter. */
        tgkill(getpid(), tids[FIRST_LOCKER + random_below(THREADS - FIRST_LOCKER)], SIGUSR2);
        sleep_for(random_below(500 * MICROSECOND));
    } else if (thread == FORKER) {
        finish_child(start_child(use_in_the_child));
    } else if (thread == CANCELLER) {
        cancel_one_waiter_and_admit_another();
    } else {
        hold_for_a_while(thread);
    }
}

static void soak(void) {
    OK(sigaction(SIGUSR2, &(struct sigaction){.sa_handler = ignore}, NULL));
    OK(pthread_atfork(lock, unlock, unlock));
    mutex_init(&mutex, NORMAL);
    stress(THREADS, play);
    EXPECT(data.count, holds);
    check_usable(&mutex);
}

CASE(timeouts_signals_forks_and_cancellation, .when = "defaults") { soak(); }
CASE(the_same_with_turns, .when = "cohort") { soak(); }
