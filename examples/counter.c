#include <lockwork.h>
#include <pthread.h>
#include <stdio.h>

static lock_t lock = LOCK_INITIALIZER; /* adaptive; lock_init_kind picks another */
static long counter;

static void *count(void *unused) {
    for (int i = 0; i < 1000000; i++) {
        lock_acquire(&lock);
        counter++;
        lock_release(&lock);
    }
    return unused;
}

int main(void) {
    pthread_t threads[4];
    for (int i = 0; i < 4; i++) pthread_create(&threads[i], NULL, count, NULL);
    for (int i = 0; i < 4; i++) pthread_join(threads[i], NULL);
    printf("%ld\n", counter); /* 4000000 */
}
