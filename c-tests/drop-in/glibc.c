/* What no standard promises, and glibc does, and so programs count on. */
#include "flavours.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t cond = PTHREAD_COND_INITIALIZER;

CASE(static_initialisers_choose_the_type) {
    pthread_mutex_t recursive = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
    OK(pthread_mutex_lock(&recursive));
    OK(pthread_mutex_trylock(&recursive));
    OK(pthread_mutex_unlock(&recursive));
    CHECK(is_held(&recursive));
    OK(pthread_mutex_unlock(&recursive));
    check_usable(&recursive);

    pthread_mutex_t checking = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
    EXPECT(pthread_mutex_unlock(&checking), EPERM);
    OK(pthread_mutex_lock(&checking));
    EXPECT(pthread_mutex_lock(&checking), EDEADLK);

    pthread_mutex_t adaptive = PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP;
    OK(pthread_mutex_lock(&adaptive));
    EXPECT(pthread_mutex_trylock(&adaptive), EBUSY);
    OK(elsewhere(pthread_mutex_unlock, &adaptive));
    check_usable(&adaptive);
    check_wakes(&adaptive, &cond);
}

static void check_owner_in_and_after_a_wait(void *unused) {
    (void)unused;
    OK(pthread_mutex_lock(&mutex));
    EXPECT(mutex.__data.__owner, gettid());
    EXPECT(cond_wait_within(&cond, &mutex, 100 * MICROSECOND), ETIMEDOUT);
    EXPECT(mutex.__data.__owner, gettid());
    OK(pthread_mutex_unlock(&mutex));
}

static void check_owner_in_child(void) { check_owner_in_and_after_a_wait(NULL); }

CASE(the_owner_and_kind_fields_stay_true) {
    for (int type = PTHREAD_MUTEX_NORMAL; type <= PTHREAD_MUTEX_ADAPTIVE_NP; type++) {
        mutex_init(&mutex, type);
        for (int i = 0; i < 10; i++) {
            mutex_lock_somehow(&mutex);
            EXPECT(mutex.__data.__owner, gettid());
            OK(pthread_mutex_unlock(&mutex));
            EXPECT(mutex.__data.__owner, 0);
        }
        OK(pthread_mutex_lock(&mutex));
        actor *waiter = start_blocked(check_owner_in_and_after_a_wait, NULL);
        EXPECT(mutex.__data.__owner, gettid());
        EXPECT(mutex.__data.__kind & 127, type);
        OK(pthread_mutex_unlock(&mutex));
        finish(waiter);
        EXPECT(mutex.__data.__owner, 0);
        finish_child(start_child(check_owner_in_child));
    }
}

CASE(all_state_is_inside_the_object) {
    enum { MARGIN = 64 };
    struct {
        char before[MARGIN];
        pthread_mutex_t mutex;
        char between[MARGIN];
        pthread_cond_t cond;
        char after[MARGIN];
    } fenced = {.mutex = PTHREAD_MUTEX_INITIALIZER, .cond = PTHREAD_COND_INITIALIZER};
    char *margins[] = {fenced.before, fenced.between, fenced.after};
    for (int i = 0; i < COUNT(margins); i++) memset(margins[i], 'm', MARGIN);
    check_usable(&fenced.mutex);
    check_wakes(&fenced.mutex, &fenced.cond);
    for (int i = 0; i < COUNT(margins) * MARGIN; i++) EXPECT(margins[i / MARGIN][i % MARGIN], 'm');

    /* As realloc would, move them while they are idle, and then while the mutex is held. */
    mutex = fenced.mutex;
    cond = fenced.cond;
    check_wakes(&mutex, &cond);
    OK(pthread_mutex_lock(&mutex));
    fenced.mutex = mutex;
    CHECK(is_held(&fenced.mutex));
    OK(pthread_mutex_unlock(&fenced.mutex));
    check_usable(&fenced.mutex);
}

CASE(unlocking_a_free_mutex_is_tolerated) {
    for (int round = 0; round < 2; round++) {
        for (int i = 0; i < 3; i++) OK(pthread_mutex_unlock(&mutex));
        check_usable(&mutex);
    }
}

/* A waiter that times out leaves the kernel's mark on a PI futex. */
CASE(another_thread_may_unlock_after_a_waiter_has_timed_out) {
    OK(pthread_mutex_lock(&mutex));
    finish(start(time_out_on, &mutex));
    OK(elsewhere(pthread_mutex_unlock, &mutex));
    check_usable(&mutex);
}

static void unlock(void *held) { OK(pthread_mutex_unlock(held)); }

static void relock_until_cancelled(void *unused) {
    (void)unused;
    OK(pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, NULL));
    OK(pthread_mutex_lock(&mutex));
    pthread_cleanup_push(unlock, &mutex);
    pthread_mutex_lock(&mutex);
    pthread_cleanup_pop(false);
    FAIL("relocking a normal mutex returned");
}

/* The handler's unlock must not pass the mutex to the relock that was cancelled. */
CASE(a_cancelled_relock_is_undone_by_its_clean_up_handler) {
    cancel(start_blocked(relock_until_cancelled, NULL));
    check_usable(&mutex);

    actor *stuck = start_blocked(relock_until_cancelled, NULL);
    actor *waiter = start_blocked(pass_through, &mutex);
    cancel(stuck);
    finish(waiter);
    OK(pthread_mutex_destroy(&mutex));
}

static void lock_and_keep(void *unused) {
    (void)unused;
    OK(pthread_mutex_lock(&mutex));
}

/* The kernel lets only its owner release a PI futex that has waiters. */
CASE(a_mutex_serves_as_a_semaphore, .when = "!pi") {
    OK(pthread_mutex_lock(&mutex));
    for (int round = 0; round < 3; round++) {
        actor *waiter = start_blocked(lock_and_keep, NULL);
        OK(pthread_mutex_unlock(&mutex));
        finish(waiter);
    }
    OK(pthread_mutex_unlock(&mutex));
    check_usable(&mutex);
}

CASE(a_dead_threads_mutex_stays_locked) {
    finish(start(lock_and_keep, NULL));
    time_out_on(&mutex);
    OK(pthread_mutex_unlock(&mutex));
    check_usable(&mutex);
}

static void reinitialise(void) {
    OK(pthread_mutex_init(&mutex, NULL));
    OK(pthread_cond_init(&cond, NULL));
}

/* Allocators and interpreters do this in their fork handlers. */
CASE(a_child_initialises_over_live_objects) {
    struct gate gate = {.mutex = &mutex, .cond = &cond};
    OK(pthread_atfork(NULL, NULL, reinitialise));
    actor *sleeper = start(wait_at, &gate);
    await_waiting(&gate, 1);
    OK(pthread_mutex_lock(&mutex));
    actor *waiter = start_blocked(pass_through, &mutex);
    finish_child(start_child(check_owner_in_child));
    OK(pthread_mutex_unlock(&mutex));
    admit(&gate, 1);
    finish(waiter);
    finish(sleeper);
}

static void observe_inherited_lock(void) {
    OBSERVE(pthread_mutex_trylock(&mutex));
    OBSERVE(pthread_mutex_unlock(&mutex));
    OBSERVE(pthread_mutex_trylock(&mutex));
}

CASE(a_childs_view_of_its_parents_locks) {
    EACH_TYPE(type) {
        mutex_init(&mutex, type);
        OK(pthread_mutex_lock(&mutex));
        finish_child(start_child(observe_inherited_lock));
    }
}

CASE(a_free_mutex_and_a_bad_deadline) {
    EACH_TYPE(type) {
        mutex_init(&mutex, type);
        OBSERVE(pthread_mutex_clocklock(&mutex, CLOCK_BOOTTIME, &(struct timespec){0, 0}));
        OBSERVE(pthread_mutex_timedlock(&mutex, &(struct timespec){0, -1}));
        OBSERVE(pthread_mutex_timedlock(&mutex, &(struct timespec){0, SECOND}));
        OBSERVE(mutex.__data.__owner == gettid());
    }
}

CASE(a_deadline_that_is_both_past_and_malformed) {
    struct timespec deadline = {-1, -1};
    OK(pthread_mutex_lock(&mutex));
    OBSERVE(pthread_mutex_timedlock(&mutex, &deadline));
    OBSERVE(pthread_cond_timedwait(&cond, &mutex, &deadline));
}

CASE(recursion_goes_deeper_than_sixteen_bits) {
    enum { DEPTH = 200000 };
    mutex_init(&mutex, RECURSIVE);
    for (int i = 0; i < DEPTH; i++) OK(pthread_mutex_lock(&mutex));
    EXPECT(mutex.__data.__count, DEPTH);
    for (int i = 0; i < DEPTH; i++) OK(pthread_mutex_unlock(&mutex));
    EXPECT(pthread_mutex_unlock(&mutex), EPERM);
}

static void wait_two_deep(void *unused) {
    (void)unused;
    OK(pthread_mutex_lock(&mutex));
    OK(pthread_mutex_lock(&mutex));
    OK(pthread_cond_wait(&cond, &mutex));
    for (int i = 0; i < 3; i++) OBSERVE(pthread_mutex_unlock(&mutex));
}

CASE(a_wait_inside_a_recursion) {
    mutex_init(&mutex, RECURSIVE);
    actor *waiter = start_blocked(wait_two_deep, NULL);
    OBSERVE(is_held(&mutex));
    OK(pthread_cond_signal(&cond));
    finish(waiter);
}

CASE(a_wait_with_a_free_normal_mutex) {
    OBSERVE(cond_wait_within(&cond, &mutex, MICROSECOND));
    OBSERVE(is_held(&mutex));
}

CASE(objects_used_after_destroy) {
    OK(pthread_mutex_destroy(&mutex));
    OBSERVE(pthread_mutex_destroy(&mutex));
    OBSERVE(cond_wait_within(&cond, &mutex, MICROSECOND));
    /* A static object's destructor may run while other threads, or later destructors, use it. */
    OK(pthread_cond_destroy(&cond));
    OBSERVE(pthread_cond_signal(&cond));
    OBSERVE(pthread_cond_broadcast(&cond));
    OBSERVE(pthread_cond_destroy(&cond));
}

static int timed_lock(pthread_mutex_t *target) { return mutex_lock_within(target, 0); }
static int timed_wait(pthread_mutex_t *target) { return cond_wait_within(&cond, target, 0); }

/* A seeded walk through the calls that cannot block for ever. glibc's answers are the model. */
CASE(random_calls_get_glibcs_answers) {
    static int (*const calls[])(pthread_mutex_t *) = {pthread_mutex_trylock, timed_lock, timed_wait,
                                                      pthread_mutex_unlock, pthread_mutex_unlock};
    for (int type = PTHREAD_MUTEX_NORMAL; type <= PTHREAD_MUTEX_ADAPTIVE_NP; type++) {
        mutex_init(&mutex, type);
        for (int step = 0; step < 100; step++) {
            int call = random_below(COUNT(calls));
            /* Whether a PI futex's owner lives is the kernel's business, so others never keep it. */
            bool by_another = random_below(4) == 0 && calls[call] == pthread_mutex_unlock;
            int result = by_another ? elsewhere(calls[call], &mutex) : calls[call](&mutex);
            printf("type %d, call %d%s: %d, %s\n", type, call, by_another ? " by another" : "", result,
                   mutex.__data.__owner ? "held" : "free");
        }
    }
}
