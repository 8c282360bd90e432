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
static long futex_wait(const uint32_t *word, long op, long value, const struct timespec *time,
                       long groups) {
#ifdef __x86_64__
    register const void *r10 __asm__("r10") = time;
    register long r9 __asm__("r9") = groups;
    long result = SYS_futex;
    __asm__ volatile("syscall"
                     : "+a"(result)
                     : "D"(word), "S"(op), "d"(value), "r"(r10), "r"(r9)
                     : "rcx", "r11", "memory");
    return result;
#else
    register long x8 __asm__("x8") = SYS_futex, x0 __asm__("x0") = (long)word;
    register long x1 __asm__("x1") = op, x2 __asm__("x2") = value;
    register long x3 __asm__("x3") = (long)time, x5 __asm__("x5") = groups;
    __asm__ volatile("svc 0" : "+r"(x0) : "r"(x8), "r"(x1), "r"(x2), "r"(x3), "r"(x5) : "memory");
    return x0;
#endif
}

/* Bits of glibc's `cancelhandling`. */
enum { ASYNCHRONOUS = 2, CANCELING = 4, CANCELED = 8 };

struct saved {
    int type;
    const volatile uint32_t *flags;
};

/* It undoes only a change of ours: glibc 2.43 defers cancellation in a thread that is exiting. */
static void restore_cancel_type(void *argument) {
    const struct saved *saved = argument;
    if (saved->type != PTHREAD_CANCEL_DEFERRED) return;
    const uint32_t before = *saved->flags;
    pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, NULL);
    /* These are the flags only if they have followed the change. */
    if (!(before & ~*saved->flags & ASYNCHRONOUS)) return;
    /* A canceller that saw us asynchronous has a signal on its way. Before glibc 2.41, that would
     * strike in the next blocking call, even with cancellation disabled. So it has to land here. */
    for (uint32_t flags; ((flags = *saved->flags) & (CANCELING | CANCELED)) == CANCELING;)
        futex_wait((const uint32_t *)saved->flags, FUTEX_WAIT_PRIVATE, flags, NULL, 0);
}

#pragma GCC visibility push(hidden)

/* Returns zero or an error number. glibc offers no other way to be cancelled in a system call of
 * one's own than to be asynchronous for as long as it lasts. */
int lockwork_wait_cancellably(const uint32_t *word, uint32_t value, int op,
                              const struct timespec *time, uint32_t groups, const uint32_t *flags) {
    struct saved saved = {PTHREAD_CANCEL_ASYNCHRONOUS, flags};
    struct _pthread_cleanup_buffer handler;

    _pthread_cleanup_push(&handler, restore_cancel_type, &saved);
    pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, &saved.type);
    const long result = futex_wait(word, op, value, time, groups);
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
