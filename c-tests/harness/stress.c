/* Load that is bounded by time, so that a slow variant does fewer rounds rather than time out. */
#include "harness.h"

enum { MAX_THREADS = 64, MIN_STEPS = 3 };

static void (*stress_step)(int);
static pthread_barrier_t starting_line;
static atomic_bool stop;
static atomic_long total_steps;

static void repeat(void *index) {
    long steps = 0;
    pthread_barrier_wait(&starting_line);
    for (; steps < MIN_STEPS || !stop; steps++) stress_step((int)(intptr_t)index);
    total_steps += steps;
}

long stress(int threads, void (*step)(int)) {
    const char *milliseconds = setting("LOCKWORK_TEST_STRESS_MS");
    actor *all[MAX_THREADS];
    CHECK(threads <= MAX_THREADS);
    stress_step = step;
    stop = false;
    total_steps = 0;
    OK(pthread_barrier_init(&starting_line, NULL, threads + 1));
    for (intptr_t i = 0; i < threads; i++) all[i] = start(repeat, (void *)i);
    pthread_barrier_wait(&starting_line);
    sleep_for((milliseconds ? atoi(milliseconds) : 25) * MILLISECOND);
    stop = true;
    finish_all(all, threads);
    OK(pthread_barrier_destroy(&starting_line));
    return total_steps;
}

unsigned random_below(unsigned bound) {
    static atomic_uint seeds;
    static _Thread_local unsigned state;
    if (state == 0) state = ++seeds * 2654435761u;
    return (unsigned)rand_r(&state) % bound;
}

int scaled(int if_parks, int if_yields, int if_spins) {
    return variant_is("spins") ? if_spins : variant_is("yields") ? if_yields : if_parks;
}
