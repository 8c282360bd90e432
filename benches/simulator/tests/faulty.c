/* A drop-in whose mutex does FAULT first, on every thread but the process's first. */
#define _GNU_SOURCE
#include <linux/futex.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

#define DAWDLE usleep(200)
#define BURN for (int i = 0; i < 3000; i++) __builtin_ia32_pause()
#define HANG syscall(SYS_futex, &(int){0}, FUTEX_WAIT_PRIVATE, 0, NULL)
#define CRASH abort()

int pthread_mutex_lock(pthread_mutex_t *mutex) {
    static const struct timespec never = {.tv_sec = 1L << 40};
    if (gettid() != getpid()) {
        FAULT;
    }
    return pthread_mutex_timedlock(mutex, &never);
}
