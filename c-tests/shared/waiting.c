/* Each variant waits as it says it does. Through plain pthread calls this, with order.c, is the
 * proof that the drop-in has swapped the mutex. */
#include "subject.h"

static mutex_t mutex;

/* Load can only lower the share: it stretches the wall time, and not the CPU time. */
static void check_idle(actor *waiters[4]) {
    sleep_for(20 * MILLISECOND);
    int64_t elapsed = -now(CLOCK_MONOTONIC), used = 0;
    for (int i = 0; i < 4; i++) used -= cpu_time_of(waiters[i]);
    sleep_for(100 * MILLISECOND);
    for (int i = 0; i < 4; i++) used += cpu_time_of(waiters[i]);
    elapsed += now(CLOCK_MONOTONIC);
    if (used * 50 >= elapsed) FAIL("four waiters used %.1f%% of a core", 100.0 * used / elapsed);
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

CASE(parked_timed_waiters_are_idle, .when = "parks default-wait",
     .needs_hardware = "the emulator's CPU time for each poll is counted") {
    check_idle_behind_holder(pass_through_timed);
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
