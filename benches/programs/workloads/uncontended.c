/* uncontended THREADS MUTEXES: prints the nanoseconds that one thread takes to lock and unlock,
 * going round that many mutexes (a power of two) while the other threads sleep. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

enum { PAIRS = 10000000 };

static void *sleep_for_ever(void *unused) {
    pause();
    return unused;
}

static double nanoseconds(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1e9 + time.tv_nsec;
}

int main(int argc, char **argv) {
    int threads = argc == 3 ? atoi(argv[1]) : 0, count = argc == 3 ? atoi(argv[2]) : 0;
    if (threads < 1 || count < 1 || (count & (count - 1))) {
        fprintf(stderr, "usage: %s THREADS MUTEXES (a power of two)\n", argv[0]);
        return 2;
    }
    pthread_mutex_t *mutexes = calloc(count, sizeof *mutexes);
    if (!mutexes) return 1;
    for (int i = 0; i < count; i++) pthread_mutex_init(&mutexes[i], NULL);
    for (pthread_t thread; threads > 1; threads--) {
        if (pthread_create(&thread, NULL, sleep_for_ever, NULL) != 0) return 1;
    }

    double start = nanoseconds();
    for (int i = 0; i < PAIRS; i++) {
        pthread_mutex_lock(&mutexes[i & (count - 1)]);
        pthread_mutex_unlock(&mutexes[i & (count - 1)]);
    }
    printf("%.3f ns\n", (nanoseconds() - start) / PAIRS);
    return 0;
}
