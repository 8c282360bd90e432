/* Prints whose read-write lock the process has. glibc counts a reader as 8 in the first word. */
#include <pthread.h>
#include <stdio.h>

int main(void) {
    static pthread_rwlock_t lock;
    if (pthread_rwlock_rdlock(&lock) != 0) return 1;
    printf(lock.__data.__readers == 8 ? "pthread" : "adaptive");
}
