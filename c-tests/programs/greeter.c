/* Speaks before it takes any lock, and has a lock_init of its own, as many programs do. */
#include <pthread.h>
#include <unistd.h>

static pthread_mutex_t mutex;

int lock_init(void) { return pthread_mutex_init(&mutex, NULL); }

int main(void) {
    return write(STDOUT_FILENO, "hello\n", 6) != 6 || lock_init() || pthread_mutex_lock(&mutex) ||
           pthread_mutex_unlock(&mutex);
}
