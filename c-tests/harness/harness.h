/* What every case is written with. One process runs one case under one variant (a kind and a
 * wait policy); the Rust runner in ../src chooses both and is the watchdog. */
#ifndef HARNESS_H
#define HARNESS_H

#include <errno.h>
#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#ifdef __cplusplus
/* A CASE names only the fields that it needs, which C does not warn about. */
#pragma GCC diagnostic ignored "-Wmissing-field-initializers"
extern "C" {
#else
#include <stdatomic.h>
#endif

#define COUNT(array) ((int)(sizeof(array) / sizeof *(array)))

/* ---- Declaring cases ---- */

struct test_case {
    const char *file, *name;
    void (*run)(void);
    /* Traits that the variant must have, or with "!" must lack. src/variant.rs lists them. */
    const char *when;
    /* Why the case cannot run under qemu-user, if it cannot. */
    const char *needs_hardware;
    /* Runs before any constructor of any library. */
    void (*early)(void);
};

/* CASE(name, .when = "parks !pi") { ... }
 * Cases register through a linker section, since `early` runs before constructors could. */
#define CASE(case_name, ...)                                                           \
    static void case_name(void);                                                       \
    static const struct test_case case_name##_case = {                                 \
        .file = __FILE__, .name = #case_name, .run = case_name, __VA_ARGS__};          \
    static const struct test_case *case_name##_entry                                   \
        __attribute__((used, section("test_cases"))) = &case_name##_case;              \
    static void case_name(void)

/* The variant's side of the environment. Unlike getenv, these work in an `early` hook. */
const char *setting(const char *name);
bool variant_is(const char *trait);

/* ---- Verdicts ---- */

__attribute__((noreturn, format(printf, 3, 4))) void fail_at(const char *file, int line,
                                                             const char *format, ...);
__attribute__((noreturn)) void skip(const char *reason);
void expect_at(const char *file, int line, const char *text, long long got, long long wanted);

#define FAIL(...) fail_at(__FILE__, __LINE__, __VA_ARGS__)
#define CHECK(condition) ((condition) ? (void)0 : FAIL("not true: %s", #condition))
#define EXPECT(value, wanted) expect_at(__FILE__, __LINE__, #value, (value), (wanted))
#define OK(call) expect_at(__FILE__, __LINE__, #call, (call), 0)

/* Records a result that no standard fixes. The runner compares the record with glibc's. */
#define OBSERVE(value) printf("%s = %lld\n", #value, (long long)(value))

/* ---- Time ---- */

#define MICROSECOND 1000LL
#define MILLISECOND 1000000LL
#define SECOND 1000000000LL
/* A deadline that no passing run reaches. */
#define HOUR (3600 * SECOND)

int64_t now(clockid_t clock);
struct timespec after(clockid_t clock, int64_t nanoseconds);
bool has_passed(clockid_t clock, struct timespec deadline);
void sleep_for(int64_t nanoseconds);
/* Lets the calling thread's timers be an hour late, so that only a wake ends its sleeps. */
void do_without_timers(void);

/* Polls without a limit: the watchdog is the only clock that decides a verdict. */
#define AWAIT(condition) \
    while (!(condition)) sleep_for(50 * MICROSECOND)

/* ---- Threads ---- */

typedef struct actor actor;
typedef void action(void *);

actor *start(action *, void *argument);
/* `stack` is the caller's memory, or NULL for the system to provide `size` bytes. */
actor *start_on_stack(action *, void *argument, void *stack, size_t size);
/* Returns once the thread sleeps or spins in the first call of `action` that waits. */
actor *start_blocked(action *, void *argument);
void await_blocked(actor *);
bool is_done(actor *);
pthread_t thread_of(actor *);
pid_t tid_of(actor *);
int64_t cpu_time_of(actor *);
void finish(actor *);
void finish_all(actor **, int count);
/* Cancels the thread and checks that cancellation is what ended it. */
void cancel(actor *);
void finish_cancelled(actor *);
/* Sends a signal whose handler does nothing, without SA_RESTART, and waits until it has run. */
void interrupt(actor *);

/* Calls `step` over and over in each of `threads` threads for a short while, and at least a few
 * times in each. Returns the number of calls. */
long stress(int threads, void (*step)(int thread));
/* A number below `bound`, from a sequence that each thread seeds by its order of first use. */
unsigned random_below(unsigned bound);
/* How large a case may be: a waiter that never sleeps costs a time slice a hand-over. */
int scaled(int if_parks, int if_yields, int if_spins);

/* ---- Processes and memory ---- */

/* Forks; the child runs `body` and exits. */
pid_t start_child(void (*body)(void));
void finish_child(pid_t);
/* From here on, any system call but the futex's and the clock's ends the process. */
void die_of_other_system_calls(void);

void *map_private(size_t size);
void *map_shared(size_t size);
size_t page_size(void);
long mapped_bytes(void);
long resident_bytes(void);

#ifdef __cplusplus
}
#endif
#endif
