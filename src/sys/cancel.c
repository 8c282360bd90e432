/* A futex wait that is a cancellation point. It is C because an asynchronous cancellation must not
 * strike inside Rust code. */
#define _GNU_SOURCE
#include <linux/futex.h>
#include <pthread.h>
#include <stdint.h>
#include <sys/syscall.h>

/* See `guarded` in cancel.rs. */
extern void _pthread_cleanup_push(struct _pthread_cleanup_buffer *, void (*)(void *), void *);
extern void _pthread_cleanup_pop(struct _pthread_cleanup_buffer *, int execute);

/* Null without ThreadSanitizer. */
extern int __tsan_atomic32_load(const volatile int *, int order) __attribute__((weak));

/* Not through libc's `syscall`, which writes errno and which a program may replace. */
static long futex_wait(const uint32_t *word, long op, long value, const struct timespec *time) {
#ifdef __x86_64__
    register const void *r10 __asm__("r10") = time;
    register long r9 __asm__("r9") = FUTEX_BITSET_MATCH_ANY;
    long result = SYS_futex;
    __asm__ volatile("syscall"
                     : "+a"(result)
                     : "D"(word), "S"(op), "d"(value), "r"(r10), "r"(r9)
                     : "rcx", "r11", "memory");
    return result;
#else
    register long x8 __asm__("x8") = SYS_futex, x0 __asm__("x0") = (long)word;
    register long x1 __asm__("x1") = op, x2 __asm__("x2") = value;
    register long x3 __asm__("x3") = (long)time, x5 __asm__("x5") = FUTEX_BITSET_MATCH_ANY;
    __asm__ volatile("svc 0" : "+r"(x0) : "r"(x8), "r"(x1), "r"(x2), "r"(x3), "r"(x5) : "memory");
    return x0;
#endif
}

/* It undoes only a change of ours: glibc 2.43 defers cancellation in a thread that is exiting. */
static void restore_cancel_type(void *saved) {
    if (*(int *)saved == PTHREAD_CANCEL_DEFERRED) pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, NULL);
}

#pragma GCC visibility push(hidden)

/* Returns zero or an error number. glibc offers no other way to be cancelled in a system call of
 * one's own than to be asynchronous for as long as it lasts. */
int lockwork_wait_cancellably(const uint32_t *word, uint32_t value, int op,
                              const struct timespec *time) {
    int saved = PTHREAD_CANCEL_ASYNCHRONOUS;
    struct _pthread_cleanup_buffer handler;

    _pthread_cleanup_push(&handler, restore_cancel_type, &saved);
    pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, &saved);
    const long result = futex_wait(word, op, value, time);
    restore_cancel_type(&saved);
    _pthread_cleanup_pop(&handler, 0);
    return (int)-result;
}

/* Any atomic operation that ThreadSanitizer sees makes it run the handlers that it has put off. */
void lockwork_run_delayed_handlers(void) {
    static const int nothing;
    if (__tsan_atomic32_load) __tsan_atomic32_load(&nothing, __ATOMIC_RELAXED);
}

#pragma GCC visibility pop
