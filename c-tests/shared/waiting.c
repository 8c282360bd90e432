/* Each variant waits as it says it does. Through plain pthread calls this, with order.c, is the
 * proof that the drop-in has swapped the mutex. */
#include "subject.h"

#include <fcntl.h>

static mutex_t mutex;

/* What the kernel says of a thread. */
struct sighting {
    bool asleep;
    long sleeps;
    int64_t cpu_time;
};

static const char *field(const char *status, const char *label) {
    const char *found = strstr(status, label);
    CHECK(found);
    return found + strlen(label);
}

static struct sighting look_at(actor *who) {
    char path[64], status[8192] = {0};
    snprintf(path, sizeof path, "/proc/self/task/%d/status", tid_of(who));
    int file = open(path, O_RDONLY);
    if (read(file, status, sizeof status - 1) <= 0) FAIL("a thread that should wait has ended");
    close(file);
    return (struct sighting){*field(status, "\nState:\t") == 'S',
                             atol(field(status, "\nvoluntary_ctxt_switches:")), cpu_time_of(who)};
}

/* A waiter is idle if it sleeps, and seldom wakes. The amount of CPU time cannot decide that: the
 * kernel bills a thread for interrupts and for stalls of a virtual machine, so that one wake of a
 * few microseconds may be charged milliseconds.
 *
 * A waiter that has run since the last look, and not gone to sleep, is busy. One that is only kept
 * off the CPU is neither busy nor asleep, so load makes this take longer and changes no verdict. */
static void check_idle(actor *waiters[4]) {
    enum { LOOKS = 100, WAKES_TO_SETTLE = 12 };
    struct sighting last[4];
    int asleep = 0, busy = 0;
    long wakes = 0;
    int64_t began = now(CLOCK_MONOTONIC);
    for (int i = 0; i < 4; i++) last[i] = look_at(waiters[i]);
    while (asleep < LOOKS) {
        sleep_for(MILLISECOND);
        bool all_asleep = true;
        for (int i = 0; i < 4; i++) {
            struct sighting seen = look_at(waiters[i]);
            all_asleep &= seen.asleep;
            busy += seen.cpu_time > last[i].cpu_time && seen.sleeps == last[i].sleeps;
            wakes += seen.sleeps - last[i].sleeps;
            last[i] = seen;
        }
        asleep += all_asleep;
        if (busy > LOOKS) FAIL("waiters were busy at %d looks, and asleep at %d", busy, asleep);
        /* Sleeps may start short, but must grow. At 50 a second, a wake would have to cost 100 us
         * for four waiters to use 2% of a core. */
        long allowed = 4 * (WAKES_TO_SETTLE + (now(CLOCK_MONOTONIC) - began) / (20 * MILLISECOND));
        if (wakes > allowed) FAIL("four waiters woke %ld times, and not %ld at most", wakes, allowed);
    }
}

static void check_idle_behind_holder(action *acquire) {
    actor *waiters[4];
    mutex_init(&mutex, NORMAL);
    OK(mutex_lock(&mutex));
    for (int i = 0; i < 4; i++) waiters[i] = start_blocked(acquire, &mutex);
    check_idle(waiters);
    OK(mutex_unlock(&mutex));
    finish_all(waiters, 4);
}

CASE(parked_waiters_are_idle, .when = "parks") { check_idle_behind_holder(pass_through); }

CASE(parked_timed_waiters_are_idle, .when = "parks default-wait") {
    check_idle_behind_holder(pass_through_timed);
}

/* Those who find the queue full are woken in their turn, and have no need to poll. */
CASE(waiters_outside_the_queue_do_not_poll, .when = "composite parks") {
    actor *waiters[8];
    long wakes = 0;
    mutex_init(&mutex, NORMAL);
    OK(mutex_lock(&mutex));
    for (int i = 0; i < COUNT(waiters); i++) {
        waiters[i] = start_blocked(pass_through, &mutex);
        wakes -= look_at(waiters[i]).sleeps;
    }
    sleep_for(100 * MILLISECOND);
    for (int i = 0; i < COUNT(waiters); i++) wakes += look_at(waiters[i]).sleeps;
    CHECK(wakes <= 2 * COUNT(waiters));
    OK(mutex_unlock(&mutex));
    finish_all(waiters, COUNT(waiters));
}

CASE(sleepers_on_a_condition_are_idle, .when = "default-wait") {
    static cond_t cond = COND_INITIALIZER;
    struct gate gate = {.mutex = &mutex, .cond = &cond};
    actor *waiters[4];
    mutex_init(&mutex, NORMAL);
    for (int i = 0; i < 4; i++) waiters[i] = start(i % 2 ? wait_at : wait_at_timed, &gate);
    await_waiting(&gate, 4);
    check_idle(waiters);
    admit(&gate, 4);
    finish_all(waiters, 4);
}

/* A waiter that slept would never get this far. Yields are slow to add up on a busy machine. */
CASE(other_waiters_burn_cpu, .when = "!parks") {
    mutex_init(&mutex, NORMAL);
    OK(mutex_lock(&mutex));
    actor *waiter = start_blocked(pass_through, &mutex);
    int64_t goal = cpu_time_of(waiter) + scaled(0, 500, 10000) * MICROSECOND;
    AWAIT(cpu_time_of(waiter) > goal);
    OK(mutex_unlock(&mutex));
    finish(waiter);
}
