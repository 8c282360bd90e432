/* For race detectors: race [KIND...]. It first shares data properly, under each kind, then says so
 * on standard error, and then races in each of the functions called race_*.
 *
 * With -DLIBRARY it uses lockwork.h, and otherwise pthread, which has no use for the kinds. */
#define _GNU_SOURCE
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define OK(call) ((call) == 0 ? (void)0 : abort())

static const struct timespec far = {.tv_sec = 1L << 32}, past = {.tv_sec = 1};

#ifdef LIBRARY
#include <lockwork.h>
typedef lock_t mutex_t;
typedef lock_cond_t cond_t;
#define mutex_lock lock_acquire
#define mutex_try lock_try_acquire
#define mutex_timed(mutex) lock_timed_acquire(mutex, CLOCK_REALTIME, &far)
#define mutex_unlock lock_release
#define mutex_destroy lock_destroy
#define cond_wait lock_cond_wait
#define cond_time_out(cond, mutex) lock_cond_timed_wait(cond, mutex, CLOCK_REALTIME, &past)
#define cond_broadcast lock_cond_broadcast
typedef lock_rw_t rw_t;
#define rw_read lock_rw_read
#define rw_timed_read(rw) lock_rw_timed_read(rw, CLOCK_REALTIME, &far)
#define rw_write lock_rw_write
#define rw_timed_write(rw) lock_rw_timed_write(rw, CLOCK_REALTIME, &far)
#define rw_try_write lock_rw_try_write
#define rw_unlock lock_rw_release

static void mutex_init(mutex_t *mutex, const char *name, int recursive) {
    lock_kind_t kind;
    lock_attr_t attr;
    OK(lock_kind_from_name(name, &kind));
    OK(lock_attr_init(&attr));
    OK(lock_attr_set_kind(&attr, kind));
    OK(lock_attr_set_type(&attr, recursive ? LOCK_TYPE_RECURSIVE : LOCK_TYPE_NORMAL));
    OK(lock_init(mutex, &attr));
}
#else
typedef pthread_mutex_t mutex_t;
typedef pthread_cond_t cond_t;
#define mutex_lock pthread_mutex_lock
#define mutex_try pthread_mutex_trylock
#define mutex_timed(mutex) pthread_mutex_timedlock(mutex, &far)
#define mutex_unlock pthread_mutex_unlock
#define mutex_destroy pthread_mutex_destroy
#define cond_wait pthread_cond_wait
#define cond_time_out(cond, mutex) pthread_cond_timedwait(cond, mutex, &past)
#define cond_broadcast pthread_cond_broadcast
typedef pthread_rwlock_t rw_t;
#define rw_read pthread_rwlock_rdlock
#define rw_timed_read(rw) pthread_rwlock_timedrdlock(rw, &far)
#define rw_write pthread_rwlock_wrlock
#define rw_timed_write(rw) pthread_rwlock_timedwrlock(rw, &far)
#define rw_try_write pthread_rwlock_trywrlock
#define rw_unlock pthread_rwlock_unlock

static void mutex_init(mutex_t *mutex, const char *name, int recursive) {
    (void)name;
    pthread_mutexattr_t attr;
    OK(pthread_mutexattr_init(&attr));
    OK(pthread_mutexattr_settype(&attr, recursive ? PTHREAD_MUTEX_RECURSIVE : PTHREAD_MUTEX_NORMAL));
    OK(pthread_mutex_init(mutex, &attr));
}
#endif

enum { THREADS = 3, ROUNDS = 12 };

static mutex_t mutexes[2], recursive;
static cond_t cond;
static rw_t rw;
static long turns, nested, written;

/* Its last user frees it, perhaps while the one before is still inside its unlock. */
static struct counted {
    mutex_t mutex;
    int users;
} *counted;

static void lock_somehow(mutex_t *mutex, int round) {
    if (round % 3 == 0) OK(mutex_lock(mutex));
    if (round % 3 == 1) OK(mutex_timed(mutex));
    while (round % 3 == 2 && mutex_try(mutex) != 0) sched_yield();
}

/* The threads take turns, so the data does change hands. */
static void take_turns(long seat) {
    for (int round = 0; round < ROUNDS; round++) {
        lock_somehow(&mutexes[0], round);
        if (round % 2) cond_time_out(&cond, &mutexes[0]);
        while (turns % THREADS != seat) OK(cond_wait(&cond, &mutexes[0]));
        turns++;
        OK(cond_broadcast(&cond));
        OK(mutex_unlock(&mutexes[0]));
    }
}

/* Yielding with a lock held makes the others queue, even where only one thread runs at a time. */
static void contend(long seat) {
    for (int round = 0; round < ROUNDS; round++) {
        lock_somehow(&recursive, round + (int)seat);
        OK(mutex_lock(&recursive));
        sched_yield();
        OK(mutex_unlock(&recursive));
        nested++;
        OK(mutex_unlock(&recursive));
    }
}

static void read_and_write(long seat) {
    for (int round = 0; round < ROUNDS; round++) {
        OK(round % 2 ? rw_read(&rw) : rw_timed_read(&rw));
        const long seen = written;
        sched_yield();
        OK(rw_unlock(&rw));
        if (seat == 0 || rw_try_write(&rw) != 0) OK(round % 2 ? rw_write(&rw) : rw_timed_write(&rw));
        sched_yield();
        OK(written++ < seen);
        OK(rw_unlock(&rw));
    }
}

static void leave(long seat) {
    (void)seat;
    struct counted *mine = counted;
    OK(mutex_lock(&mine->mutex));
    sched_yield();
    const int is_last = --mine->users == 0;
    OK(mutex_unlock(&mine->mutex));
    if (!is_last) return;
    OK(mutex_destroy(&mine->mutex));
    memset(mine, 1, sizeof *mine);
    __asm__ volatile("" : : "r"(mine) : "memory");
    free(mine);
}

static long unlocked, under_two_locks, under_read_lock;

__attribute__((noinline)) static void race_unlocked(long seat) {
    (void)seat;
    OK(mutex_lock(&mutexes[0]));
    OK(mutex_unlock(&mutexes[0]));
    unlocked++;
}

__attribute__((noinline)) static void race_under_two_locks(long seat) {
    OK(mutex_lock(&mutexes[seat % 2]));
    under_two_locks++;
    OK(mutex_unlock(&mutexes[seat % 2]));
}

__attribute__((noinline)) static void race_under_read_lock(long seat) {
    (void)seat;
    OK(rw_read(&rw));
    under_read_lock++;
    OK(rw_unlock(&rw));
}

static void (*job)(long seat);
static atomic_long begun, finished;

static void *at_once(void *seat) {
    job((long)seat);
    return NULL;
}

/* No detector takes a relaxed read-modify-write for an order, or for a race. */
static long peek(atomic_long *count) { return atomic_fetch_or_explicit(count, 0, memory_order_relaxed); }

static void *in_turn(void *seat) {
    atomic_fetch_add_explicit(&begun, 1, memory_order_relaxed);
    while (peek(&begun) % THREADS != 0 || peek(&finished) % THREADS != (long)seat) sched_yield();
    job((long)seat);
    atomic_fetch_add_explicit(&finished, 1, memory_order_relaxed);
    return NULL;
}

static void in_threads(void *(*manner)(void *), void (*work)(long seat)) {
    pthread_t threads[THREADS];
    job = work;
    for (long seat = 0; seat < THREADS; seat++)
        OK(pthread_create(&threads[seat], NULL, manner, (void *)seat));
    for (int seat = 0; seat < THREADS; seat++) OK(pthread_join(threads[seat], NULL));
}

static void share_properly(const char *kind) {
    mutex_init(&mutexes[0], kind, 0);
    mutex_init(&recursive, kind, 1);
    counted = calloc(1, sizeof *counted);
    mutex_init(&counted->mutex, kind, 0);
    counted->users = THREADS;
    turns = nested = 0;
    in_threads(at_once, take_turns);
    in_threads(at_once, contend);
    in_threads(at_once, leave);
    OK(turns != THREADS * ROUNDS || nested != THREADS * ROUNDS);
    OK(mutex_destroy(&mutexes[0]));
    OK(mutex_destroy(&recursive));
}

int main(int argc, char **argv) {
    const char *kind = "adaptive";
    for (int i = 1; i < argc || i == 1; i++) share_properly(kind = i < argc ? argv[i] : kind);
    in_threads(at_once, read_and_write);
    fputs("now racing\n", stderr);

    mutex_init(&mutexes[0], kind, 0);
    mutex_init(&mutexes[1], kind, 0);
    in_threads(in_turn, race_unlocked);
    in_threads(in_turn, race_under_two_locks);
    in_threads(in_turn, race_under_read_lock);
    printf("%ld\n", unlocked + under_two_locks + under_read_lock);
}
