/* A futex wait that is a cancellation point. It is C because only C has pthread_cleanup_push, and
 * because an asynchronous cancellation must not strike inside Rust code.
 *
 * Compile with -fno-exceptions: the other form of clean-up handler misses a cancellation that
 * strikes inside a function declared not to throw, as syscall is. */
#define _GNU_SOURCE
#include <errno.h>
#include <linux/futex.h>
#include <pthread.h>
#include <stdint.h>
#include <sys/syscall.h>
#include <unistd.h>

static int sleep_while(const uint32_t *word, uint32_t value, int op, const struct timespec *until) {
    while (__atomic_load_n(word, __ATOMIC_ACQUIRE) == value) {
        if (syscall(SYS_futex, word, op, value, until, NULL, FUTEX_BITSET_MATCH_ANY) != 0 &&
            errno == ETIMEDOUT)
            return ETIMEDOUT;
    }
    return 0;
}

__attribute__((visibility("hidden"))) int
lockwork_sleep_cancellably(const uint32_t *word, uint32_t value, int op,
                           const struct timespec *until, void (*on_cancel)(void *), void *context) {
    const int saved_errno = errno;
    int result, type;

    pthread_cleanup_push(on_cancel, context);
    pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, &type);
    result = sleep_while(word, value, op, until);
    pthread_setcanceltype(type, &type);
    pthread_cleanup_pop(0);

    errno = saved_errno;
    return result;
}
