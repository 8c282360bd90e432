/* No lock path allocates: allocators take locks. The program's own malloc keeps watch. */
#include "subject.h"

#include <malloc.h>
#include <sys/resource.h>

void *__libc_malloc(size_t);
void *__libc_calloc(size_t, size_t);
void *__libc_realloc(void *, size_t);
void *__libc_memalign(size_t, size_t);

static _Thread_local bool forbidden;
static _Thread_local int violations;

void *malloc(size_t size) {
    violations += forbidden;
    return __libc_malloc(size);
}

void *calloc(size_t count, size_t size) {
    violations += forbidden;
    return __libc_calloc(count, size);
}

void *realloc(void *old, size_t size) {
    violations += forbidden;
    return __libc_realloc(old, size);
}

int posix_memalign(void **result, size_t alignment, size_t size) {
    violations += forbidden;
    *result = __libc_memalign(alignment, size);
    return *result ? 0 : ENOMEM;
}

static mutex_t mutex;
static cond_t cond;
static struct guarded data;

static void use_everything(int thread) {
    (void)thread;
    forbidden = true;
    mutex_t own;
    mutex_init(&own, RECURSIVE);
    pass_through(&own);
    OK(mutex_destroy(&own));

    mutex_lock_somehow(&mutex);
    work_on(&data);
    if (random_below(2)) {
        int result = cond_wait_within(&cond, &mutex, random_below(100 * MICROSECOND));
        if (result != ETIMEDOUT) OK(result);
    }
    OK(random_below(2) ? cond_signal(&cond) : cond_broadcast(&cond));
    OK(mutex_unlock(&mutex));
    forbidden = false;
    EXPECT(violations, 0);
}

CASE(lock_paths_never_call_malloc) {
    forbidden = true;
    mutex_init(&mutex, ERRORCHECK);
    OK(cond_init(&cond));
    use_everything(0);
    stress(3, use_everything);

    /* The watch does see an allocation that a shared library makes. */
    forbidden = true;
    CHECK(fopen("/dev/null", "r") && violations > 0);
}

static atomic_bool exhausted;

static void wait_without_memory(void *gate) {
    AWAIT(exhausted);
    wait_at(gate);
}

CASE(locks_work_with_no_memory_left, .needs_hardware = "qemu-user ignores RLIMIT_AS") {
    struct gate gate = {.mutex = &mutex, .cond = &cond};
    actor *waiters[] = {start(wait_without_memory, &gate), start(wait_without_memory, &gate)};
    OK(setrlimit(RLIMIT_AS, &(struct rlimit){0, 0}));
    while (malloc(16)) {}

    mutex_init(&mutex, NORMAL);
    OK(cond_init(&cond));
    OK(mutex_lock(&mutex));
    exhausted = true;
    sleep_for(2 * MILLISECOND);
    OK(mutex_unlock(&mutex));
    await_waiting(&gate, COUNT(waiters));
    admit(&gate, COUNT(waiters));
    finish_all(waiters, COUNT(waiters));
}
