/* ThreadSanitizer's annotations, or null in a program without it. Stable Rust has no weak symbols. */

extern void __tsan_acquire(void *) __attribute__((weak));
extern void __tsan_release(void *) __attribute__((weak));

#pragma GCC visibility push(hidden)
void (*const lockwork_tsan_acquire)(void *) = __tsan_acquire;
void (*const lockwork_tsan_release)(void *) = __tsan_release;
#pragma GCC visibility pop
