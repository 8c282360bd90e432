/* Waiters that are stopped, or taken away, or that come back through a signal handler. Nobody else
 * may depend on them. */
#include "stepper.h"
#include "subject.h"

#include <semaphore.h>
#include <setjmp.h>
#include <sys/mman.h>

static mutex_t mutex;
static struct guarded data;

static void lock(void) { OK(mutex_lock(&mutex)); }
static void unlock(void) { OK(mutex_unlock(&mutex)); }

static void handle(void (*handler)(int)) {
    OK(sigaction(SIGUSR2, &(struct sigaction){.sa_handler = handler}, NULL));
}

static void contend(int thread) {
    (void)thread;
    mutex_lock_somehow(&mutex);
    work_on(&data);
    unlock();
}

static void check_others_go_on(void) {
    data.count = 0;
    long steps = stress(3, contend);
    EXPECT(data.count, steps);
    OK(mutex_try(&mutex));
    unlock();
}

/* Signals a waiter that has one sleeper ahead of it or none, and one behind. */
static void signal_a_waiter(action *wait, void (*handler)(int), void (*then)(actor *)) {
    handle(handler);
    for (int ahead = 0; ahead < 2; ahead++) {
        mutex_init(&mutex, NORMAL);
        lock();
        actor *others[2];
        if (ahead) others[1] = start_blocked(pass_through_without_timers, &mutex);
        actor *victim = start_blocked(wait, &mutex);
        others[0] = start_blocked(pass_through_without_timers, &mutex);
        OK(pthread_kill(thread_of(victim), SIGUSR2));
        then(victim);
        finish_all(others, 1 + ahead);
    }
}

static atomic_bool in_handler;
static sem_t go_on;

static void stand_still(int signal) {
    (void)signal;
    in_handler = true;
    OK(TEMP_FAILURE_RETRY(sem_wait(&go_on)));
    in_handler = false;
}

static void go_on_without(actor *stopped) {
    AWAIT(in_handler);
    unlock();
    check_others_go_on();
    OK(sem_post(&go_on));
    finish(stopped);
}

CASE(a_waiter_is_suspended, .when = "defaults") {
    OK(sem_init(&go_on, 0, 0));
    signal_a_waiter(pass_through, stand_still, go_on_without);
}

static sigjmp_buf landing;

static void jump(int signal) {
    (void)signal;
    siglongjmp(landing, 1);
}

static void wait_until_jump(void *held) {
    if (sigsetjmp(landing, true) == 0) pass_through(held);
}

static void exit_thread(int signal) {
    (void)signal;
    pthread_exit(NULL);
}

static void go_on_after(actor *departed) {
    finish(departed);
    unlock();
    check_others_go_on();
}

CASE(a_waiter_jumps_out, .when = "defaults") { signal_a_waiter(wait_until_jump, jump, go_on_after); }
CASE(a_waiter_exits, .when = "defaults") { signal_a_waiter(pass_through, exit_thread, go_on_after); }

static void wait_again(int signal) {
    (void)signal;
    in_handler = true;
    pass_through(&mutex);
    in_handler = false;
}

static void serve_twice(actor *nested) {
    AWAIT(in_handler);
    await_blocked(nested);
    unlock();
    finish(nested);
}

CASE(a_handler_waits_for_the_same_mutex, .when = "defaults") {
    signal_a_waiter(pass_through, wait_again, serve_twice);
}

CASE(a_departed_waiter_leaves_the_mutex_free, .when = "defaults") {
    handle(jump);
    mutex_init(&mutex, NORMAL);
    for (int by_trying = 0; by_trying < 2; by_trying++) {
        lock();
        actor *waiter = start_blocked(wait_until_jump, &mutex);
        OK(pthread_kill(thread_of(waiter), SIGUSR2));
        finish(waiter);
        unlock();
        if (by_trying) {
            OK(mutex_try(&mutex));
            unlock();
        }
        OK(mutex_destroy(&mutex));
        mutex_init(&mutex, NORMAL);
    }
}

/* Each interruption is one more loss, so it has asked for relief by the time that it goes. */
CASE(a_starving_waiter_departs, .when = "defaults") {
    handle(jump);
    mutex_init(&mutex, NORMAL);
    lock();
    actor *waiter = start_blocked(wait_until_jump, &mutex);
    for (int i = 0; i < 40; i++) interrupt(waiter), await_blocked(waiter);
    OK(pthread_kill(thread_of(waiter), SIGUSR2));
    finish(waiter);
    unlock();
    finish(start(pass_through_without_timers, &mutex));
    check_others_go_on();
}

#ifdef __x86_64__

static enum { ARRIVING_FIRST, ARRIVING_SECOND, WOKEN_IN_VAIN, SCENES } scene;
static int step;

static void pass_in_steps(void *held) {
    run_waiter_stopping_at(step, scene == WOKEN_IN_VAIN, pass_through, held);
}

/* Returns once the release has woken the waiter, which has done nothing about it yet. */
static void wake(actor *stepping, void (*meanwhile)(void)) {
    await_stop();
    await_blocked(stepping);
    if (meanwhile) meanwhile();
    unlock();
    await_stop();
}

/* Returns whether there is a later step. */
static bool go_on_around_a_waiter(bool departs) {
    actor *others[2];
    mutex_init(&mutex, NORMAL);
    lock();
    if (scene == ARRIVING_SECOND) others[1] = start_blocked(pass_through_without_timers, &mutex);
    actor *victim = start(pass_in_steps, &mutex);
    if (scene == WOKEN_IN_VAIN) {
        wake(victim, NULL);
        lock();
        resume();
    }
    bool more = await_stop();
    others[0] = start_blocked(pass_through_without_timers, &mutex);
    if (departs) resume_by_jump(), finish(victim);
    unlock();
    finish_all(others, scene == ARRIVING_SECOND ? 2 : 1);
    check_usable(&mutex);
    if (!departs) resume(), finish(victim);
    OK(mutex_destroy(&mutex));
    return more;
}

static void check_each_step(bool departs) {
    for (scene = 0; scene < SCENES; scene++) {
        for (step = 0; go_on_around_a_waiter(departs); step++) {}
        CHECK(step > 0);
    }
}

CASE(a_waiter_stops_at_each_step, .when = "defaults") { check_each_step(false); }
CASE(a_waiter_departs_at_each_step, .when = "defaults") { check_each_step(true); }

static actor *behind[2];

static void queue_two_more(void) {
    for (int i = 0; i < COUNT(behind); i++) behind[i] = start_blocked(pass_through, &mutex);
}

/* The one wake of a release goes to a thread that then stops. The others sleep on, but only until the
 * next thread has to wait. */
CASE(a_woken_waiter_stops_with_others_behind_it, .when = "defaults") {
    mutex_init(&mutex, NORMAL);
    lock();
    scene = WOKEN_IN_VAIN;
    actor *victim = start(pass_in_steps, &mutex);
    wake(victim, queue_two_more);
    check_usable(&mutex);
    finish_all(behind, COUNT(behind));
    resume();
    await_stop();
    resume();
    finish(victim);
}

static void release(void *held) { OK(mutex_unlock(held)); }
static void release_in_steps(void *held) { run_stopping_at(step, release, held); }

/* The waiter sleeps until the mutex is seen to be free, so that it does not hold the release back. */
CASE(a_release_that_wakes_touches_nothing_afterwards, .when = "defaults") {
    int unmapped = 0;
    for (bool more = true; more; step++) {
        mutex_t *doomed = map_private(page_size());
        mutex_init(doomed, NORMAL);
        OK(mutex_lock(doomed));
        actor *waiter = start_blocked(pass_through, doomed);
        actor *releaser = start(release_in_steps, doomed);
        more = await_stop();
        bool is_released = mutex_try(doomed) == 0;
        if (is_released) {
            OK(mutex_unlock(doomed));
            interrupt(waiter);
            finish(waiter);
            OK(mprotect(doomed, page_size(), PROT_NONE));
            unmapped++;
        }
        resume();
        finish(releaser);
        if (!is_released) finish(waiter);
    }
    CHECK(unmapped > 0);
}

#endif
