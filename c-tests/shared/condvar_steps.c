/* A thread stops at each step of a condition call in turn, and the others carry on. The
 * condition variable is the same under every kind, so one serves. */
#include "stepper.h"
#include "subject.h"

#ifdef __x86_64__
#include <sys/mman.h>

static mutex_t mutex, other_mutex;
static cond_t *cond;
static struct gate gate = {.mutex = &mutex};
static int step;

/* Calls `round` with `step` at 0, 1, 2 and so on, until it says that the call is exhausted. */
static void at_each_step(bool (*round)(void)) {
    gate.cond = cond = map_private(page_size());
    mutex_init(&mutex, NORMAL);
    mutex_init(&other_mutex, NORMAL);
    /* Binds the functions, so that the steps are not the loader's. */
    check_wakes(&mutex, cond);
    OK(mutex_lock(&mutex));
    EXPECT(cond_wait_within(cond, &mutex, 0), ETIMEDOUT);
    OK(mutex_unlock(&mutex));
    step = 0;
    do gate.cond = cond = map_private(page_size());
    while (round() && ++step);
    CHECK(step >= 4);
}

static void wait_once(void *unused) {
    (void)unused;
    OK(cond_wait(cond, &mutex));
}

/* This one passes through the kernel and out again by itself. */
static void time_out(void *unused) {
    (void)unused;
    int result = cond_wait_until(cond, &mutex, CLOCK_MONOTONIC, &(struct timespec){0, 0});
    CHECK(result == 0 || result == ETIMEDOUT);
}

static void wait_stopping(void *timed) {
    OK(mutex_lock(&mutex));
    run_stopping_at(step, timed ? time_out : wait_once, NULL);
    OK(mutex_unlock(&mutex));
}

/* If the waiter has released the mutex, it must get this signal, and there is no other. glibc's
 * destroy would wait for it to run. */
static bool signal_a_stopped_waiter_and_unmap(void) {
    actor *waiter = start(wait_stopping, NULL);
    bool more = await_stop(), has_released = mutex_try(&mutex) == 0;
    if (!has_released) {
        resume();
        OK(mutex_lock(&mutex));
    }
    OK(cond_signal(cond));
    OK(cond_destroy(cond));
    OK(mprotect(cond, page_size(), PROT_NONE));
    OK(mutex_unlock(&mutex));
    if (has_released) resume();
    finish(waiter);
    return more;
}

CASE(a_signal_and_an_unmap_at_each_step_of_a_wait, .when = "adaptive") {
    at_each_step(signal_a_stopped_waiter_and_unmap);
}

/* The stopped thread may hold `mutex`. */
static void check_a_signal_arrives(void) {
    struct gate other = {.mutex = &other_mutex, .cond = cond};
    actor *waiter = start(wait_at, &other);
    await_waiting(&other, 1);
    admit(&other, 1);
    finish(waiter);
}

/* While it has its mutex back, a waiter that has timed out may have the queue locked. */
static bool pass_a_stopped_waiter(void *timed) {
    actor *waiter = start(wait_stopping, timed);
    bool more = await_stop(), has_released = mutex_try(&mutex) == 0;
    if (has_released) OK(mutex_unlock(&mutex));
    if (has_released || !timed) {
        struct gate other = {.mutex = &other_mutex, .cond = cond};
        actor *others[] = {start(wait_at, &other), start(wait_at, &other)};
        await_waiting(&other, COUNT(others));
        admit(&other, COUNT(others));
        finish_all(others, COUNT(others));
    }
    resume();
    pass_through(&mutex);
    OK(cond_signal(cond));
    finish(waiter);
    OK(cond_destroy(cond));
    return more;
}

static bool pass_a_patient_waiter(void) { return pass_a_stopped_waiter(NULL); }
static bool pass_a_timed_waiter(void) { return pass_a_stopped_waiter("timed"); }

CASE(a_stopped_waiter_holds_up_nobody, .when = "adaptive") {
    at_each_step(pass_a_patient_waiter);
    at_each_step(pass_a_timed_waiter);
}

/* The newer waiter is awake as the signal comes, and so could get there first. */
static bool signal_past_a_stopped_waiter(void) {
    actor *older = start_blocked(wait_at, &gate), *newer = start(wait_stopping, NULL);
    bool more = await_stop(), has_released = mutex_try(&mutex) == 0;
    if (!has_released) resume(), OK(mutex_lock(&mutex));
    gate.tokens = 1;
    OK(cond_signal(cond));
    if (has_released) resume();
    await_blocked(newer);
    OK(mutex_unlock(&mutex));
    finish(older);
    await_blocked(newer);
    OK(cond_signal(cond));
    finish(newer);
    return more;
}

CASE(a_signal_releases_only_the_older_at_each_step_of_a_wait, .when = "adaptive") {
    at_each_step(signal_past_a_stopped_waiter);
}

static void broadcast_and_unmap(void *unused) {
    (void)unused;
    OK(cond_broadcast(cond));
    OK(mprotect(cond, page_size(), PROT_NONE));
}

/* The broadcaster has no mutex, so it can meet a waiter that is taking itself out of the queue. */
static bool unmap_beside_a_timeout(void) {
    actor *waiter = start(wait_stopping, "timed");
    bool more = await_stop();
    static bool has_arrived;
    if (step == 0) has_arrived = false;
    if (mutex_try(&mutex) == 0) has_arrived = true, OK(mutex_unlock(&mutex));
    actor *broadcaster = has_arrived ? start(broadcast_and_unmap, NULL) : NULL;
    sleep_for(MILLISECOND);
    resume();
    if (broadcaster) finish(broadcaster);
    finish(waiter);
    return more;
}

CASE(a_broadcast_and_an_unmap_at_each_step_of_a_timeout, .when = "adaptive") {
    at_each_step(unmap_beside_a_timeout);
}

static bool fork_beside_a_stopped_waiter(void) {
    actor *waiter = start(wait_stopping, "timed");
    bool more = await_stop();
    finish_child(start_child(check_a_signal_arrives));
    resume();
    finish(waiter);
    return more;
}

CASE(a_fork_at_each_step_of_a_wait, .when = "adaptive") {
    at_each_step(fork_beside_a_stopped_waiter);
}

static void wait_and_jump(void *unused) {
    (void)unused;
    OK(mutex_lock(&mutex));
    run_stopping_at(step, wait_once, NULL);
}

/* Whether the jumper lands with the mutex depends on the step, in glibc too. */
static bool outlive_a_jumper(void) {
    actor *waiter = start(wait_and_jump, NULL);
    bool more = await_stop();
    resume_by_jump();
    finish(waiter);
    mutex_init(&mutex, NORMAL);
    check_a_signal_arrives();
    OK(cond_broadcast(cond));
    OK(cond_destroy(cond));
    return more;
}

CASE(a_jump_at_each_step_of_a_wait, .when = "adaptive") { at_each_step(outlive_a_jumper); }

static void notify(void *all) { OK(all ? cond_broadcast(cond) : cond_signal(cond)); }
static void notify_stopping(void *all) { run_stopping_at(step, notify, all); }

/* As in glibc, another signal would have to wait for the stopped thread. A new waiter does not. */
static bool pass_a_stopped_notifier(void *all) {
    actor *waiters[3] = {start_blocked(wait_at, &gate), start_blocked(wait_at, &gate)};
    OK(mutex_lock(&mutex));
    gate.tokens = 1;
    actor *notifier = start(notify_stopping, all);
    bool more = await_stop();
    OK(mutex_unlock(&mutex));
    struct gate other = {.mutex = &other_mutex, .cond = cond};
    waiters[2] = start(wait_at, &other);
    await_waiting(&other, 1);
    resume();
    finish(notifier);
    await_waiting(&gate, 1);
    admit(&gate, 2);
    admit(&other, 2);
    finish_all(waiters, 3);
    gate.tokens = 0;
    return more;
}

static bool pass_a_stopped_signaller(void) { return pass_a_stopped_notifier(NULL); }
static bool pass_a_stopped_broadcaster(void) { return pass_a_stopped_notifier("all"); }

CASE(a_waiter_arrives_at_each_step_of_a_signal, .when = "adaptive") {
    at_each_step(pass_a_stopped_signaller);
    at_each_step(pass_a_stopped_broadcaster);
}

static void wait_and_unmap(void *unused) {
    (void)unused;
    wait_at(&gate);
    OK(cond_destroy(cond));
    OK(mprotect(cond, page_size(), PROT_NONE));
}

/* The interruption has the waiter look whether it has been released, before the wake has come. */
static bool unmap_under_a_stopped_signaller(void) {
    actor *waiter = start_blocked(wait_and_unmap, NULL);
    await_waiting(&gate, 1);
    OK(mutex_lock(&mutex));
    gate.tokens = 1;
    OK(mutex_unlock(&mutex));
    actor *signaller = start(notify_stopping, NULL);
    bool more = await_stop();
    if (!is_done(waiter)) interrupt(waiter);
    sleep_for(100 * MICROSECOND);
    resume();
    finish(signaller);
    finish(waiter);
    return more;
}

CASE(an_unmap_at_each_step_of_a_signal, .when = "adaptive") {
    at_each_step(unmap_under_a_stopped_signaller);
}

#endif
