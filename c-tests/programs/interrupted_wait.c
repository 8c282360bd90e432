/* For ThreadSanitizer, which puts a signal's handler off until the thread calls into it. A thread in
 * a condition wait must run its handler all the same, and go on waiting. */
#include <lockwork.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

enum { SIGNALS = 10 };

static lock_t lock;
static lock_cond_t cond;
static sem_t waiting, handled;
static int is_over, returns;

static void acknowledge(int signal) {
    (void)signal;
    sem_post(&handled);
}

static void *wait_for_the_end(void *deadline) {
    lock_acquire(&lock);
    sem_post(&waiting);
    for (; !is_over; returns++) {
        if (deadline) lock_cond_timed_wait(&cond, &lock, CLOCK_REALTIME, deadline);
        else lock_cond_wait(&cond, &lock);
    }
    lock_release(&lock);
    return NULL;
}

/* The first signal is sent at once, so it may come before the sleep; the others come during it. */
static void pester(struct timespec *deadline) {
    pthread_t waiter;
    is_over = 0;
    pthread_create(&waiter, NULL, wait_for_the_end, deadline);
    sem_wait(&waiting);
    for (int sent = 0; sent < SIGNALS; sent++) {
        pthread_kill(waiter, SIGUSR1);
        sem_wait(&handled);
        usleep(1000);
    }
    lock_acquire(&lock);
    is_over = 1;
    lock_cond_signal(&cond);
    lock_release(&lock);
    pthread_join(waiter, NULL);
}

int main(void) {
    sem_init(&waiting, 0, 0);
    sem_init(&handled, 0, 0);
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = acknowledge, .sa_flags = SA_RESTART}, NULL);
    pester(NULL);
    pester(&(struct timespec){.tv_sec = time(NULL) + 3600});

    /* The wait is made of naps here, and must still end at its deadline and no sooner. */
    struct timespec deadline, end;
    clock_gettime(CLOCK_MONOTONIC, &deadline);
    deadline.tv_nsec += 150000000;
    deadline.tv_sec += deadline.tv_nsec / 1000000000;
    deadline.tv_nsec %= 1000000000;
    lock_acquire(&lock);
    int timed_out = lock_cond_timed_wait(&cond, &lock, CLOCK_MONOTONIC, &deadline) != 0;
    clock_gettime(CLOCK_MONOTONIC, &end);
    lock_release(&lock);
    int in_time = end.tv_sec != deadline.tv_sec ? end.tv_sec > deadline.tv_sec
                                                : end.tv_nsec >= deadline.tv_nsec;
    printf("%d returns, %s\n", returns, timed_out && in_time ? "timed out" : "ended early");
}
