/* A futex wait that is a cancellation point. It is C because an asynchronous cancellation must not
 * strike inside Rust code. */
#define _GNU_SOURCE
#include <errno.h>
#include <linux/futex.h>
#include <pthread.h>
#include <stdint.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The form of clean-up handler that glibc's own condition wait uses. Unlike pthread_cleanup_push's,
 * it also runs when a signal handler leaves the frame by siglongjmp. */
extern void _pthread_cleanup_push(struct _pthread_cleanup_buffer *, void (*)(void *), void *);
extern void _pthread_cleanup_pop(struct _pthread_cleanup_buffer *, int execute);

struct sleeper {
    int saved_errno;
    int saved_cancel_type;
    void (*on_cancel)(void *);
    void *context;
};

static int sleep_while(const uint32_t *word, uint32_t value, int op, const struct timespec *until) {
    while (__atomic_load_n(word, __ATOMIC_ACQUIRE) == value) {
        if (syscall(SYS_futex, word, op, value, until, NULL, FUTEX_BITSET_MATCH_ANY) != 0 &&
            errno == ETIMEDOUT)
            return ETIMEDOUT;
    }
    return 0;
}

static void restore(const struct sleeper *sleeper) {
    pthread_setcanceltype(sleeper->saved_cancel_type, NULL);
    errno = sleeper->saved_errno;
}

static void abandon(void *argument) {
    const struct sleeper *sleeper = argument;
    restore(sleeper);
    sleeper->on_cancel(sleeper->context);
}

__attribute__((visibility("hidden"))) int
lockwork_sleep_cancellably(const uint32_t *word, uint32_t value, int op,
                           const struct timespec *until, void (*on_cancel)(void *), void *context) {
    struct sleeper sleeper = {errno, PTHREAD_CANCEL_DEFERRED, on_cancel, context};
    struct _pthread_cleanup_buffer handler;

    _pthread_cleanup_push(&handler, abandon, &sleeper);
    pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, &sleeper.saved_cancel_type);
    const int result = sleep_while(word, value, op, until);
    restore(&sleeper);
    _pthread_cleanup_pop(&handler, 0);
    return result;
}
