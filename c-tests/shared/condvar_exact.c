/* A signal releases one waiter, and nothing else releases any. POSIX allows more, but programs that
 * wait with `if` work on glibc. */
#include "subject.h"

#include <sys/mman.h>

static mutex_t mutex;
static cond_t cond = COND_INITIALIZER;

enum { PERMITS = 2 };
static int permits = PERMITS;
static atomic_int inside;

static void use_a_permit(int thread) {
    (void)thread;
    OK(mutex_lock(&mutex));
    if (--permits < 0) OK(cond_wait(&cond, &mutex));
    OK(mutex_unlock(&mutex));
    CHECK(++inside <= PERMITS);
    if (random_below(4) == 0) sleep_for(random_below(50 * MICROSECOND));
    inside--;
    OK(mutex_lock(&mutex));
    if (++permits <= 0) OK(cond_signal(&cond));
    OK(mutex_unlock(&mutex));
}

CASE(a_semaphore_that_waits_once_keeps_its_count, .when = "adaptive") {
    mutex_init(&mutex, NORMAL);
    stress(8, use_a_permit);
    EXPECT(permits, PERMITS);
}

static atomic_int returns, last_to_return;

static void unlock(void *unused) {
    (void)unused;
    OK(mutex_unlock(&mutex));
}

static void wait_once(void *number) {
    OK(mutex_lock(&mutex));
    pthread_cleanup_push(unlock, NULL);
    OK(cond_wait(&cond, &mutex));
    last_to_return = (int)(intptr_t)number;
    returns++;
    pthread_cleanup_pop(true);
}

static void signal_and_await(int count) {
    OK(cond_signal(&cond));
    AWAIT(returns >= count);
}

static actor *sleepers[6];

static void start_sleepers(void) {
    mutex_init(&mutex, NORMAL);
    for (intptr_t i = 0; i < COUNT(sleepers); i++) sleepers[i] = start_blocked(wait_once, (void *)i);
}

CASE(waiters_return_in_the_order_of_their_arrival, .when = "adaptive") {
    start_sleepers();
    for (int i = 0; i < COUNT(sleepers); i++) {
        signal_and_await(i + 1);
        EXPECT(last_to_return, i);
        finish(sleepers[i]);
    }
}

/* The sequence number has moved on since they fell asleep, so the kernel sends them back. */
CASE(an_interruption_releases_nobody, .when = "defaults") {
    start_sleepers();
    for (int round = 0; round < COUNT(sleepers) - 1; round++) {
        signal_and_await(round + 1);
        finish(sleepers[last_to_return]);
        sleepers[last_to_return] = NULL;
        if (round != 0 && round != COUNT(sleepers) - 2) continue;
        /* For this, glibc interrupts every thread. */
        OK(setgid(getgid()));
        for (int i = 0; i < COUNT(sleepers); i++)
            if (sleepers[i]) interrupt(sleepers[i]), await_blocked(sleepers[i]);
        EXPECT(returns, round + 1);
    }
    signal_and_await(COUNT(sleepers));
}

CASE(a_cancellation_releases_nobody, .when = "defaults") {
    start_sleepers();
    signal_and_await(1);
    for (int i = 0; i < COUNT(sleepers); i++) (i == last_to_return ? finish : cancel)(sleepers[i]);
    EXPECT(returns, 1);
}

CASE(a_signal_with_no_waiter_writes_nothing, .when = "defaults") {
    cond_t *paged = map_private(page_size());
    mutex_init(&mutex, NORMAL);
    for (int by_timeout = 0; by_timeout < 2; by_timeout++) {
        check_wakes(&mutex, paged);
        OK(mutex_lock(&mutex));
        if (by_timeout) EXPECT(cond_wait_within(paged, &mutex, 0), ETIMEDOUT);
        OK(mutex_unlock(&mutex));
        OK(mprotect(paged, page_size(), PROT_READ));
        OK(cond_signal(paged));
        OK(cond_broadcast(paged));
        OK(mprotect(paged, page_size(), PROT_READ | PROT_WRITE));
    }
}

static cond_t conds[100];
static struct gate gates[COUNT(conds)];

static void wait_at_each_and_then_alone(void *unused) {
    (void)unused;
    for (int i = 0; i < COUNT(gates); i++) wait_at(&gates[i]);
    OK(mutex_lock(&mutex));
    EXPECT(cond_wait_within(&cond, &mutex, 2 * MILLISECOND), ETIMEDOUT);
    OK(mutex_unlock(&mutex));
}

CASE(a_thread_leaves_waiters_behind_at_many_queues, .when = "adaptive",
     .needs_hardware = "starting a thread takes milliseconds") {
    actor *left_behind[COUNT(gates)];
    mutex_init(&mutex, NORMAL);
    for (int i = 0; i < COUNT(gates); i++) gates[i] = (struct gate){.mutex = &mutex, .cond = &conds[i]};
    actor *first = start(wait_at_each_and_then_alone, NULL);
    for (int i = 0; i < COUNT(gates); i++) {
        await_waiting(&gates[i], 1);
        await_blocked(first);
        left_behind[i] = start_blocked(wait_at, &gates[i]);
        await_waiting(&gates[i], 2);
        admit(&gates[i], 1);
    }
    finish(first);
    for (int i = 0; i < COUNT(gates); i++) admit(&gates[i], 1);
    finish_all(left_behind, COUNT(gates));
}

static void time_out(void *unused) {
    (void)unused;
    OK(mutex_lock(&mutex));
    returns = -1;
    EXPECT(cond_wait_within(&cond, &mutex, 2 * MILLISECOND), ETIMEDOUT);
    OK(mutex_unlock(&mutex));
}

CASE(may_be_destroyed_while_leavers_wait_for_the_lock, .when = "defaults") {
    mutex_init(&mutex, NORMAL);
    actor *cancelled = start_blocked(wait_once, NULL), *timed = start(time_out, NULL);
    AWAIT(returns == -1);
    OK(mutex_lock(&mutex));
    OK(pthread_cancel(thread_of(cancelled)));
    AWAIT(cond_destroy(&cond) == 0);
    OK(mutex_unlock(&mutex));
    finish_cancelled(cancelled);
    finish(timed);
}
