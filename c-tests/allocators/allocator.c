/* A program whose allocator takes pthread mutexes. It is run on own_malloc.c, on jemalloc and on
 * tcmalloc. */
#include "subject.h"

#include <dlfcn.h>

static _Atomic(void *) shelves[64];

/* Blocks pass between threads, and some are too large for any per-thread cache. */
static void churn(int thread) {
    (void)thread;
    size_t size = random_below(16) ? 1 + random_below(2000) : 300000;
    char *block = malloc(size);
    CHECK(block);
    block[0] = block[size - 1] = 1;
    free(atomic_exchange(&shelves[random_below(COUNT(shelves))], block));
}

static void churn_alone(void) {
    for (int i = 0; i < 100; i++) churn(0);
}

CASE(the_allocator_is_not_glibcs) {
    void *libc = dlopen("libc.so.6", RTLD_NOW | RTLD_NOLOAD);
    CHECK(libc && dlsym(libc, "malloc") != dlsym(RTLD_DEFAULT, "malloc"));
}

CASE(first_used_before_any_constructor, .early = churn_alone) { stress(3, churn); }

static void churn_or_fork(int thread) {
    if (thread == 0)
        finish_child(start_child(churn_alone));
    else
        churn(thread);
}

CASE(fork_while_others_allocate) { stress(3, churn_or_fork); }
