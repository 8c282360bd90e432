/* For ThreadSanitizer: race KIND MODE. Only the modes "unlocked" and "two-locks" have a race. */
#include <lockwork.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>

enum { THREADS = 3, ROUNDS = 30 };

static const char *mode;
static lock_t locks[2];
static lock_cond_t cond = LOCK_COND_INITIALIZER;
static long counter;
static atomic_int finished;

static int mode_is(const char *name) { return strcmp(mode, name) == 0; }

static void acquire(int way) {
    struct timespec far = {.tv_sec = 1L << 40};
    if (way == 0) lock_acquire(&locks[0]);
    if (way == 1) lock_timed_acquire(&locks[0], CLOCK_MONOTONIC, &far);
    while (way == 2 && lock_try_acquire(&locks[0]) != 0) sched_yield();
}

/* The threads take turns, through the condition variable, so the counter does change hands. */
static void count_safely(long seat) {
    struct timespec past = {.tv_sec = 0};
    for (int round = 0; round < ROUNDS; round++) {
        acquire(round % 3);
        if (round % 2) lock_cond_timed_wait(&cond, &locks[0], CLOCK_MONOTONIC, &past);
        while (counter % THREADS != seat) lock_cond_wait(&cond, &locks[0]);
        counter++;
        lock_cond_broadcast(&cond);
        lock_release(&locks[0]);
    }
}

/* Relaxed atomics put the accesses one after another without ordering them for the sanitizer. */
static void count_unsafely(long seat) {
    while (atomic_load_explicit(&finished, memory_order_relaxed) != seat) sched_yield();
    lock_t *lock = &locks[mode_is("two-locks") ? seat % 2 : 0];
    lock_acquire(lock);
    if (mode_is("two-locks")) counter++;
    lock_release(lock);
    if (mode_is("unlocked")) counter++;
    atomic_fetch_add_explicit(&finished, 1, memory_order_relaxed);
}

static void *count(void *seat) {
    (mode_is("guarded") ? count_safely : count_unsafely)((long)seat);
    return NULL;
}

int main(int argc, char **argv) {
    lock_kind_t kind;
    if (argc != 3 || lock_kind_from_name(argv[1], &kind) != 0) return 2;
    mode = argv[2];
    lock_init_kind(&locks[0], kind);
    lock_init_kind(&locks[1], kind);
    pthread_t threads[THREADS];
    for (long seat = 0; seat < THREADS; seat++)
        pthread_create(&threads[seat], NULL, count, (void *)seat);
    for (int seat = 0; seat < THREADS; seat++) pthread_join(threads[seat], NULL);
    lock_destroy(&locks[0]);
    lock_destroy(&locks[1]);
    printf("%ld\n", counter);
}
