/* One set of names for lock_rw_t and pthread_rwlock_t, as subject.h has for mutexes, and the cast
 * of their cases. */
#ifndef RW_H
#define RW_H

#include "subject.h"

#ifdef SUBJECT_LIBRARY
typedef lock_rw_t rw_t;
#define RW_INITIALIZER LOCK_RW_INITIALIZER
#define rw_init lock_rw_init
#define rw_destroy lock_rw_destroy
#define rw_read lock_rw_read
#define rw_try_read lock_rw_try_read
#define rw_read_until lock_rw_timed_read
#define rw_write lock_rw_write
#define rw_try_write lock_rw_try_write
#define rw_write_until lock_rw_timed_write
#define rw_release lock_rw_release
#else
typedef pthread_rwlock_t rw_t;
#define RW_INITIALIZER PTHREAD_RWLOCK_INITIALIZER
#define rw_init(lock) pthread_rwlock_init(lock, NULL)
#define rw_destroy pthread_rwlock_destroy
#define rw_read pthread_rwlock_rdlock
#define rw_try_read pthread_rwlock_tryrdlock
#define rw_read_until pthread_rwlock_clockrdlock
#define rw_write pthread_rwlock_wrlock
#define rw_try_write pthread_rwlock_trywrlock
#define rw_write_until pthread_rwlock_clockwrlock
#define rw_release pthread_rwlock_unlock
#endif

/* The ways in which a lock can be held. To glibc the first two are the same. */
enum hold { COUNTED_READ, SLOT_READ, WRITE };
#define EACH_READ(hold) for (int hold = COUNTED_READ; hold <= SLOT_READ; hold++)
#define EACH_HOLD(hold) for (int hold = COUNTED_READ; hold <= WRITE; hold++)

static inline int rw_read_within(rw_t *lock, int64_t nanoseconds) {
    struct timespec deadline = after(CLOCK_MONOTONIC, nanoseconds);
    return rw_read_until(lock, CLOCK_MONOTONIC, &deadline);
}

static inline int rw_write_within(rw_t *lock, int64_t nanoseconds) {
    struct timespec deadline = after(CLOCK_MONOTONIC, nanoseconds);
    return rw_write_until(lock, CLOCK_MONOTONIC, &deadline);
}

/* Actions on an `rw_t *`. */
static inline void read_through(void *lock) {
    OK(rw_read(lock));
    OK(rw_release(lock));
}

static inline void write_through(void *lock) {
    OK(rw_write(lock));
    OK(rw_release(lock));
}

static inline void read_often(void *lock) {
    for (int i = 0; i < 200; i++) read_through(lock);
}

/* Overlaps enough reads that later ones go to the slots, until the next write. */
static inline void open_slots(rw_t *lock) {
    OK(rw_read(lock));
    read_through(lock);
    finish(start(read_often, lock));
    OK(rw_release(lock));
}

/* Takes an idle lock in the given way. */
static inline void rw_hold(rw_t *lock, int hold) {
    write_through(lock);
    if (hold == SLOT_READ) open_slots(lock);
    OK(hold == WRITE ? rw_write(lock) : rw_read(lock));
}

struct rw_errand {
    int (*call)(rw_t *);
    rw_t *lock;
    int result;
};

static inline void run_rw_errand(void *argument) {
    struct rw_errand *errand = argument;
    errand->result = errand->call(errand->lock);
}

/* The result of `call`, made by a new thread. */
static inline int rw_elsewhere(int (*call)(rw_t *), rw_t *lock) {
    struct rw_errand errand = {call, lock, -1};
    finish(start(run_rw_errand, &errand));
    return errand.result;
}

/* Checks that the lock is free, still excludes, and still passes to waiters of both sorts. */
static inline void rw_check_usable(rw_t *lock) {
    OK(rw_try_read(lock));
    EXPECT(rw_try_write(lock), EBUSY);
    OK(rw_release(lock));
    OK(rw_try_write(lock));
    actor *waiters[] = {start_blocked(read_through, lock), start_blocked(write_through, lock)};
    OK(rw_release(lock));
    finish_all(waiters, COUNT(waiters));
}

#endif
