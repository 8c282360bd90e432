/* Steps and checks on a mutex that many cases share. */
#include "subject.h"

#ifdef SUBJECT_LIBRARY
static lock_wait_t chosen_wait(void) {
    const char *name = setting("LOCKWORK_WAIT");
    if (!name) return LOCK_WAIT_DEFAULT;
    if (strcmp(name, "spin") == 0) return LOCK_WAIT_SPIN;
    if (strcmp(name, "yield") == 0) return LOCK_WAIT_YIELD;
    OK(strcmp(name, "park"));
    return LOCK_WAIT_PARK;
}

void mutex_init(mutex_t *mutex, int type) {
    lock_attr_t attr;
    lock_kind_t kind;
    OK(lock_kind_from_name(setting("LOCKWORK_LOCK"), &kind));
    OK(lock_attr_init(&attr));
    OK(lock_attr_set_kind(&attr, kind));
    OK(lock_attr_set_wait(&attr, chosen_wait()));
    OK(lock_attr_set_type(&attr, (lock_type_t)type));
    OK(lock_init(mutex, &attr));
}
#else
void mutex_init(mutex_t *mutex, int type) {
    pthread_mutexattr_t attr;
    OK(pthread_mutexattr_init(&attr));
    OK(pthread_mutexattr_settype(&attr, type));
    OK(pthread_mutex_init(mutex, &attr));
    OK(pthread_mutexattr_destroy(&attr));
}
#endif

int mutex_lock_within(mutex_t *mutex, int64_t nanoseconds) {
    struct timespec deadline = after(CLOCK_MONOTONIC, nanoseconds);
    int result = mutex_lock_until(mutex, CLOCK_MONOTONIC, &deadline);
    if (result == ETIMEDOUT) CHECK(has_passed(CLOCK_MONOTONIC, deadline));
    return result;
}

void mutex_lock_somehow(mutex_t *mutex) {
    int result;
    switch (random_below(3)) {
    case 0:
        while ((result = mutex_try(mutex)) == EBUSY) sched_yield();
        break;
    case 1:
        do result = mutex_lock_within(mutex, random_below(100) * MICROSECOND);
        while (result == ETIMEDOUT);
        break;
    default:
        result = mutex_lock(mutex);
    }
    OK(result);
}

void pass_through(void *mutex) {
    OK(mutex_lock(mutex));
    OK(mutex_unlock(mutex));
}

void pass_through_without_timers(void *mutex) {
    do_without_timers();
    pass_through(mutex);
}

void pass_through_timed(void *mutex) {
    OK(mutex_lock_within(mutex, HOUR));
    OK(mutex_unlock(mutex));
}

void time_out_on(void *mutex) { EXPECT(mutex_lock_within(mutex, MILLISECOND), ETIMEDOUT); }

struct errand {
    int (*call)(mutex_t *);
    mutex_t *mutex;
    int result;
};

static void run_errand(void *argument) {
    struct errand *errand = argument;
    errand->result = errand->call(errand->mutex);
}

int elsewhere(int (*call)(mutex_t *), mutex_t *mutex) {
    struct errand errand = {call, mutex, 0};
    finish(start(run_errand, &errand));
    return errand.result;
}

static int try_and_release(mutex_t *mutex) {
    int result = mutex_try(mutex);
    return result == 0 ? mutex_unlock(mutex) : result;
}

bool is_held(mutex_t *mutex) {
    int result = elsewhere(try_and_release, mutex);
    if (result != EBUSY) OK(result);
    return result == EBUSY;
}

void check_usable(mutex_t *mutex) {
    OK(mutex_try(mutex));
    actor *waiter = start_blocked(pass_through, mutex);
    OK(mutex_unlock(mutex));
    finish(waiter);
    OK(mutex_try(mutex));
    OK(mutex_unlock(mutex));
}

static atomic_bool holding;

static void hold(void *mutex) {
    OK(mutex_lock(mutex));
    holding = true;
    AWAIT(!holding);
    OK(mutex_unlock(mutex));
}

actor *start_holder(mutex_t *mutex) {
    actor *holder = start(hold, mutex);
    AWAIT(holding);
    return holder;
}

void finish_holder(actor *holder) {
    holding = false;
    finish(holder);
}

struct arrival {
    mutex_t *mutex;
    int place, *served;
};

static void arrive(void *argument) {
    struct arrival *arrival = argument;
    OK(mutex_lock(arrival->mutex));
    EXPECT((*arrival->served)++, arrival->place);
    OK(mutex_unlock(arrival->mutex));
}

void check_arrival_order(mutex_t *mutex, void (*meanwhile)(mutex_t *, actor *)) {
    enum { MOST = 8 };
    int count = scaled(MOST, 5, 4), served = 0;
    struct arrival arrivals[MOST];
    actor *waiters[MOST];
    for (int i = 0; i < count; i++) {
        arrivals[i] = (struct arrival){mutex, i, &served};
        waiters[i] = start_blocked(arrive, &arrivals[i]);
        if (meanwhile) meanwhile(mutex, waiters[0]);
    }
    OK(mutex_unlock(mutex));
    OK(mutex_lock(mutex));
    EXPECT(served, count);
    finish_all(waiters, count);
}

void work_on(struct guarded *data) {
    CHECK(!data->occupied);
    data->occupied = true;
    long count = data->count;
    /* Now and then the holder loses its CPU, which sends waiters down their slow paths. */
    if (random_below(256) == 0) sched_yield();
    data->count = count + 1;
    data->occupied = false;
}
