/* The library is loaded late and closed early, as by a plug-in host or Python's ctypes. */
#include "harness.h"

#include <dlfcn.h>
#include <lockwork.h>

static void *library;
#define CALL(function, ...) ((__typeof__(&function))find(#function))(__VA_ARGS__)

static void *find(const char *name) {
    void *function = dlsym(library, name);
    if (!function) FAIL("%s", dlerror());
    return function;
}

static lock_t lock;
static lock_cond_t cond;
static atomic_int rounds_opened, uses;
enum { ROUNDS = 3 };

static void open_and_hold(void) {
    lock_kind_t kind;
    library = dlopen("liblockwork.so.0", RTLD_NOW | RTLD_LOCAL);
    if (!library) FAIL("%s", dlerror());
    OK(CALL(lock_kind_from_name, setting("LOCKWORK_LOCK"), &kind));
    OK(CALL(lock_init_kind, &lock, kind));
    OK(CALL(lock_acquire, &lock));
}

/* This thread is older than the library, and outlives each dlclose. */
static void use_in_each_round(void *unused) {
    (void)unused;
    for (int round = 1; round <= ROUNDS; round++) {
        AWAIT(rounds_opened == round);
        struct timespec deadline = after(CLOCK_MONOTONIC, MILLISECOND);
        EXPECT(CALL(lock_timed_acquire, &lock, CLOCK_MONOTONIC, &deadline), ETIMEDOUT);
        uses++;
        OK(CALL(lock_acquire, &lock));
        EXPECT(CALL(lock_cond_timed_wait, &cond, &lock, CLOCK_MONOTONIC, &deadline), ETIMEDOUT);
        OK(CALL(lock_release, &lock));
        uses++;
    }
    AWAIT(rounds_opened > ROUNDS);
}

static void exit_at_once(void) {}

CASE(threads_and_forks_outlive_dlclose) {
    CHECK(!dlopen("liblockwork.so.0", RTLD_NOW | RTLD_NOLOAD));
    actor *user = start(use_in_each_round, NULL);
    for (int round = 1; round <= ROUNDS; round++) {
        open_and_hold();
        rounds_opened = round;
        AWAIT(uses == 2 * round - 1);
        await_blocked(user);
        OK(CALL(lock_release, &lock));
        AWAIT(uses == 2 * round);
        OK(dlclose(library));
        /* A fork handler or a thread-exit hook left pointing into unmapped code would crash. */
        finish_child(start_child(exit_at_once));
    }
    rounds_opened++;
    finish(user);
}
