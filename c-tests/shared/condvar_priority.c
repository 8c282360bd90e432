/* Real-time waiters are woken by priority. On one CPU under SCHED_FIFO the scheduler has no choice. */
#include "subject.h"

#include <sched.h>

enum { LOW = 10, MEDIUM = 20, HIGH = 30, DIRECTOR = 40 };

static mutex_t mutex;
static cond_t cond = COND_INITIALIZER;
static struct gate gate = {.mutex = &mutex, .cond = &cond};
static atomic_int last_served;

static void direct(void) {
    cpu_set_t only_this;
    CPU_ZERO(&only_this);
    CPU_SET(sched_getcpu(), &only_this);
    OK(sched_setaffinity(0, sizeof only_this, &only_this));
    struct sched_param top = {DIRECTOR};
    if (pthread_setschedparam(pthread_self(), SCHED_FIFO, &top) == EPERM)
        skip("SCHED_FIFO needs CAP_SYS_NICE or an RLIMIT_RTPRIO of 41");
    mutex_init(&mutex, NORMAL);
}

static bool tells_only_the_kernel;

static void wait_at_priority(void *priority) {
    struct sched_param own = {(int)(intptr_t)priority};
    OK(tells_only_the_kernel ? sched_setparam(0, &own) : pthread_setschedprio(pthread_self(), own.sched_priority));
    wait_at(&gate);
    last_served = (int)(intptr_t)priority;
}

static actor *start_sleeper(intptr_t priority, int already_waiting) {
    actor *sleeper = start(wait_at_priority, (void *)priority);
    await_waiting(&gate, already_waiting + 1);
    await_blocked(sleeper);
    return sleeper;
}

static int served_next(void) {
    last_served = 0;
    admit(&gate, 1);
    AWAIT(last_served != 0);
    return last_served;
}

CASE(signals_go_by_priority, .when = "defaults") {
    direct();
    tells_only_the_kernel = true;
    actor *sleepers[3];
    sleepers[0] = start_sleeper(MEDIUM, 0);
    sleepers[1] = start_sleeper(LOW, 1);
    sleepers[2] = start_sleeper(HIGH, 2);
    EXPECT(served_next(), HIGH);
    EXPECT(served_next(), MEDIUM);
    EXPECT(served_next(), LOW);
    finish_all(sleepers, 3);
}

/* glibc first serves all who were waiting at the previous signal. */
CASE(an_urgent_latecomer_goes_first, .when = "adaptive") {
    direct();
    actor *sleepers[4];
    for (int i = 0; i < 3; i++) sleepers[i] = start_sleeper(LOW, i);
    EXPECT(served_next(), LOW);
    sleepers[3] = start_sleeper(HIGH, 2);
    EXPECT(served_next(), HIGH);
    admit(&gate, 2);
    finish_all(sleepers, 4);
}

static void wait_holding_up_the_director(void *unused) {
    (void)unused;
    OK(pthread_setschedprio(pthread_self(), HIGH));
    OK(mutex_lock(&mutex));
    gate.waiting++;
    last_served = -1;
    /* The director finds the mutex held, so our release of it lets the director preempt us. */
    sleep_for(MILLISECOND);
    while (gate.tokens == 0) OK(cond_wait(&cond, &mutex));
    gate.tokens--;
    gate.waiting--;
    last_served = HIGH;
    OK(mutex_unlock(&mutex));
}

/* The kernel's queue holds only the others when the signal comes. */
CASE(an_urgent_waiter_need_not_be_asleep_yet, .when = "adaptive") {
    direct();
    actor *waiters[3];
    for (int i = 0; i < 2; i++) waiters[i] = start_sleeper(LOW, i);
    waiters[2] = start(wait_holding_up_the_director, NULL);
    AWAIT(last_served == -1);
    EXPECT(served_next(), HIGH);
    admit(&gate, 2);
    finish_all(waiters, 3);
}

enum { CROWD = 12 };
static int round_over, served[CROWD], serves;

static void wait_twice(void *number) {
    OK(pthread_setschedprio(pthread_self(), DIRECTOR + 1));
    OK(mutex_lock(&mutex));
    while (!round_over) OK(cond_wait(&cond, &mutex));
    OK(cond_wait(&cond, &mutex));
    served[serves++] = (int)(intptr_t)number;
    OK(mutex_unlock(&mutex));
}

/* The woken preempt the broadcaster, and wait again before it has finished. */
CASE(a_broadcast_does_not_reorder_those_who_wait_after_it, .when = "adaptive") {
    direct();
    actor *crowd[CROWD];
    for (intptr_t i = 0; i < CROWD; i++) crowd[i] = start_blocked(wait_twice, (void *)i);
    round_over = true;
    OK(cond_broadcast(&cond));
    for (int i = 0; i < CROWD; i++) {
        OK(cond_signal(&cond));
        EXPECT(serves, i + 1);
        EXPECT(served[i], i);
    }
    finish_all(crowd, CROWD);
}
