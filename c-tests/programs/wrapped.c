/* Makes calls of every family, and prints each with the wrappers of `wrapper.c` that saw it and its
 * result. With an argument, it only says whether a mutex and a read-write lock are glibc's. */
#define _GNU_SOURCE
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <threads.h>

/* Exported, it takes the place of the library's. */
bool wrapper_prints;

#define SHOW(call)                \
    do {                          \
        printf("%s:", #call);     \
        wrapper_prints = true;    \
        int result = call;        \
        wrapper_prints = false;   \
        printf(" %d\n", result);  \
    } while (0)

static const struct timespec past = {1, 0};

static pthread_mutex_t the_mutex;
static pthread_rwlock_t the_rwlock;
static pthread_spinlock_t the_spin_lock;
static mtx_t the_mtx;
static pthread_cond_t announcement, silence;
static bool is_announced;

static void use_mutex(void) {
    SHOW(pthread_mutex_lock(&the_mutex));
    SHOW(pthread_mutex_trylock(&the_mutex));
    SHOW(pthread_mutex_timedlock(&the_mutex, &past));
    SHOW(pthread_mutex_clocklock(&the_mutex, CLOCK_REALTIME, &past));
    SHOW(pthread_cond_timedwait(&silence, &the_mutex, &past));
    SHOW(pthread_cond_clockwait(&silence, &the_mutex, CLOCK_REALTIME, &past));
    SHOW(pthread_mutex_unlock(&the_mutex));
    SHOW(pthread_mutex_trylock(&the_mutex));
    SHOW(pthread_mutex_unlock(&the_mutex));
}

static void use_c11(void) {
    cnd_t cnd;
    SHOW(cnd_init(&cnd));
    SHOW(mtx_init(&the_mtx, mtx_plain));
    SHOW(mtx_lock(&the_mtx));
    SHOW(cnd_timedwait(&cnd, &the_mtx, &past));
    SHOW(mtx_unlock(&the_mtx));
}

static void use_rwlock_and_spin_lock(void) {
    SHOW(pthread_rwlock_rdlock(&the_rwlock));
    SHOW(pthread_rwlock_trywrlock(&the_rwlock));
    SHOW(pthread_rwlock_timedwrlock(&the_rwlock, &past));
    SHOW(pthread_rwlock_clockwrlock(&the_rwlock, CLOCK_REALTIME, &past));
    SHOW(pthread_rwlock_unlock(&the_rwlock));
    SHOW(pthread_spin_init(&the_spin_lock, PTHREAD_PROCESS_PRIVATE));
    SHOW(pthread_spin_lock(&the_spin_lock));
    SHOW(pthread_spin_unlock(&the_spin_lock));
}

/* It gets the mutex only if the wait has released it in a format that both understand. */
static void *announce(void *unused) {
    pthread_mutex_lock(&the_mutex);
    is_announced = true;
    pthread_cond_signal(&announcement);
    pthread_mutex_unlock(&the_mutex);
    return unused;
}

/* Two threads' calls come in no fixed order, so these are not shown. */
static void meet_a_thread(void) {
    pthread_t thread;
    pthread_mutex_lock(&the_mutex);
    pthread_create(&thread, NULL, announce, NULL);
    while (!is_announced) pthread_cond_wait(&announcement, &the_mutex);
    pthread_mutex_unlock(&the_mutex);
    pthread_join(thread, NULL);
    SHOW(pthread_mutex_destroy(&the_mutex));
}

/* No named kind uses `__lock`, and only glibc counts a reader in steps of 8. */
static void say_whose(void) {
    pthread_mutex_lock(&the_mutex);
    pthread_rwlock_rdlock(&the_rwlock);
    printf("%s %s", the_mutex.__data.__lock ? "glibc" : "swapped",
           the_rwlock.__data.__readers == 8 ? "glibc" : "swapped");
}

int main(int count, char **arguments) {
    (void)arguments;
    if (count > 1) return say_whose(), 0;
    use_mutex();
    use_c11();
    use_rwlock_and_spin_lock();
    meet_a_thread();
    return 0;
}
