/* Whoever learns that an object is no longer in use may unmap it at once, while the thread that
 * told it is still inside its call. A late touch is a segmentation fault here. */
#include "subject.h"

#include <sys/mman.h>

/* Unlike munmap, this keeps the address from being reused, which would hide the fault. */
static void retire(void *page) {
    CHECK(mmap(page, page_size(), PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) == page);
}

struct counted {
    mutex_t mutex;
    int references;
};

enum { OBJECTS = 64 };
static struct counted *objects[OBJECTS];
static atomic_int arrivals[OBJECTS];

static void drop_references(void *unused) {
    (void)unused;
    for (int i = 0; i < OBJECTS; i++) {
        /* Lingers for the other thread, so that the two meet at the lock. */
        arrivals[i]++;
        struct timespec patience = after(CLOCK_MONOTONIC, 100 * MICROSECOND);
        while (arrivals[i] < 2 && !has_passed(CLOCK_MONOTONIC, patience)) {}

        struct counted *object = objects[i];
        mutex_lock_somehow(&object->mutex);
        bool last = --object->references == 0;
        if (!last && i % 8 == 0) sleep_for(20 * MICROSECOND);
        OK(mutex_unlock(&object->mutex));
        if (last) {
            OK(mutex_destroy(&object->mutex));
            retire(object);
        }
    }
}

CASE(the_last_user_unmaps_the_lock) {
    EACH_TYPE(type) {
        for (int i = 0; i < OBJECTS; i++) {
            objects[i] = map_private(page_size());
            mutex_init(&objects[i]->mutex, type);
            objects[i]->references = 2;
            arrivals[i] = 0;
        }
        actor *other = start(drop_references, NULL);
        drop_references(NULL);
        finish(other);
    }
}

static mutex_t mutex;
static struct gate gate = {.mutex = &mutex};

/* Keeps timing out, so that some broadcasts find it on its way out of the wait. */
static void wait_restlessly(void *unused) {
    (void)unused;
    OK(mutex_lock(&mutex));
    gate.waiting++;
    while (gate.tokens == 0) {
        int result = cond_wait_within(gate.cond, &mutex, random_below(60 * MICROSECOND));
        if (result != ETIMEDOUT) OK(result);
    }
    gate.tokens--;
    gate.waiting--;
    OK(mutex_unlock(&mutex));
}

static void broadcast_and_unmap(int thread) {
    (void)thread;
    gate.cond = map_private(page_size());
    actor *waiters[] = {start(wait_at, &gate), start(wait_at_timed, &gate),
                        start(wait_restlessly, NULL)};
    await_waiting(&gate, COUNT(waiters));
    OK(mutex_lock(&mutex));
    gate.tokens = COUNT(waiters);
    OK(cond_broadcast(gate.cond));
    OK(cond_destroy(gate.cond));
    retire(gate.cond);
    OK(mutex_unlock(&mutex));
    finish_all(waiters, COUNT(waiters));
}

CASE(the_broadcaster_unmaps_the_condition_variable) {
    mutex_init(&mutex, NORMAL);
    stress(1, broadcast_and_unmap);
}

static void wait_and_unmap(void *unused) {
    (void)unused;
    wait_at(&gate);
    OK(cond_destroy(gate.cond));
    retire(gate.cond);
}

static void wake_the_unmapper(int thread) {
    (void)thread;
    gate.cond = map_private(page_size());
    actor *waiter = start(wait_and_unmap, NULL);
    await_waiting(&gate, 1);
    OK(mutex_lock(&mutex));
    gate.tokens = 1;
    OK(mutex_unlock(&mutex));
    OK(random_below(2) ? cond_signal(gate.cond) : cond_broadcast(gate.cond));
    finish(waiter);
}

CASE(the_woken_waiter_unmaps_the_condition_variable, .when = "lockwork") {
    mutex_init(&mutex, NORMAL);
    stress(1, wake_the_unmapper);
}

/* Nothing may point back at an idle lock, or at the place where it once was. */
CASE(an_idle_lock_needs_no_destroy) {
    mutex_t *first = map_private(page_size());
    mutex_init(first, NORMAL);
    OK(mutex_lock(first));
    finish(start(time_out_on, first));
    OK(mutex_unlock(first));
    check_usable(first);
    retire(first);
    mutex_init(&mutex, NORMAL);
    check_usable(&mutex);
}
