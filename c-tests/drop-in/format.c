/* The default mutex is glibc's, field for field, so libc's own code may work on it too. */
#include "subject.h"

#include <dlfcn.h>
#include <gnu/lib-names.h>
#include <stddef.h>

#define EACH_GLIBC_TYPE(type) for (int type = PTHREAD_MUTEX_NORMAL; type <= PTHREAD_MUTEX_ADAPTIVE_NP; type++)

static pthread_mutex_t mutex;
static pthread_cond_t cond;
static struct guarded data;

/* As a plug-in gets them that was opened with RTLD_DEEPBIND. */
#define IN_LIBC(function) ((__typeof__(&function))in_libc(#function))
static void *in_libc(const char *name) {
    void *function = dlsym(dlopen(LIBC_SO, RTLD_NOW), name);
    CHECK(function);
    return function;
}

/* The program's calls, and libc's. */
static struct side {
    int (*lock)(pthread_mutex_t *), (*try)(pthread_mutex_t *), (*unlock)(pthread_mutex_t *);
} sides[2];

static void find_sides(void) {
    sides[0] = (struct side){pthread_mutex_lock, pthread_mutex_trylock, pthread_mutex_unlock};
    sides[1] = (struct side){IN_LIBC(pthread_mutex_lock), IN_LIBC(pthread_mutex_trylock), IN_LIBC(pthread_mutex_unlock)};
    EXPECT(sides[0].lock != sides[1].lock, variant_is("lockwork"));
}

static void contend_from_any_side(int thread) {
    (void)thread;
    struct side *side = &sides[random_below(2)];
    if (random_below(4) || side->try(&mutex) != 0) OK(side->lock(&mutex));
    work_on(&data);
    if (random_below(64) == 0) sleep_for(20 * MICROSECOND);
    OK(sides[random_below(2)].unlock(&mutex));
}

CASE(libc_and_the_program_exclude_each_other, .when = "defaults") {
    find_sides();
    EACH_GLIBC_TYPE(type) {
        mutex_init(&mutex, type);
        data.count = 0;
        long steps = stress(4, contend_from_any_side);
        EXPECT(data.count, steps);
        OK(pthread_mutex_destroy(&mutex));
    }
}

static void pass_from(void *its_side) {
    struct side *side = its_side;
    do_without_timers();
    OK(side->lock(&mutex));
    OK(side->unlock(&mutex));
}

CASE(either_side_wakes_the_other, .when = "defaults") {
    find_sides();
    for (int cast = 0; cast < 8; cast++) {
        OK(sides[cast & 1].lock(&mutex));
        actor *waiters[2];
        for (int i = 0; i < 2; i++) waiters[i] = start_blocked(pass_from, &sides[cast >> (i + 1) & 1]);
        OK(sides[cast & 1].unlock(&mutex));
        finish_all(waiters, 2);
    }
}

static bool is_waiting, may_leave;

static void wait_in_libc(void *wait) {
    OK(pthread_mutex_lock(&mutex));
    struct timespec distant = after(CLOCK_MONOTONIC, HOUR);
    for (is_waiting = true; !may_leave;)
        OK(((__typeof__(&pthread_cond_clockwait))wait)(&cond, &mutex, CLOCK_MONOTONIC, &distant));
    OK(pthread_mutex_unlock(&mutex));
}

CASE(libcs_condition_variable_takes_the_mutex, .when = "defaults") {
    actor *waiter = start_blocked(wait_in_libc, IN_LIBC(pthread_cond_clockwait));
    while (!may_leave) {
        OK(pthread_mutex_lock(&mutex));
        may_leave = is_waiting;
        OK(pthread_mutex_unlock(&mutex));
    }
    OK(IN_LIBC(pthread_cond_broadcast)(&cond));
    finish(waiter);
    OK(pthread_mutex_destroy(&mutex));
}

static void record(const char *call, int result) {
    const char *owner = mutex.__data.__owner == gettid() ? "me" : mutex.__data.__owner ? "another" : "nobody";
    printf("%s = %d: lock %d, count %u, owner %s, users %u, kind %#x\n", call, result, mutex.__data.__lock,
           mutex.__data.__count, owner, mutex.__data.__nusers, mutex.__data.__kind);
}
#define RECORD(call) record(#call, call)

static void record_each_call(void) {
    EACH_GLIBC_TYPE(type) {
        mutex_init(&mutex, type);
        RECORD(pthread_mutex_lock(&mutex));
        RECORD(pthread_mutex_trylock(&mutex));
        RECORD(pthread_mutex_destroy(&mutex));
        RECORD(mutex_lock_within(&mutex, 0));
        for (int i = 0; i < 3; i++) RECORD(pthread_mutex_unlock(&mutex));
        RECORD(pthread_mutex_destroy(&mutex));
        mutex_init(&mutex, type);
        RECORD(mutex_lock_within(&mutex, 0));
        EXPECT(cond_wait_within(&cond, &mutex, 0), ETIMEDOUT);
        RECORD(pthread_mutex_unlock(&mutex));
        RECORD(pthread_mutex_destroy(&mutex));
    }
}

CASE(each_call_leaves_glibcs_fields, .when = "defaults") {
    record_each_call();
    /* A process that has had a second thread takes other paths. */
    OK(pthread_mutex_init(&mutex, NULL));
    RECORD(pthread_mutex_lock(&mutex));
    actor *waiter = start_blocked(pass_through, &mutex);
    record("with a sleeper", 0);
    OK(pthread_mutex_unlock(&mutex));
    finish(waiter);
    record("after it", 0);
    record_each_call();
}

/* Only the fields that glibc reads of a normal mutex happen to be zero. */
CASE(rubbish_in_the_other_fields_is_harmless, .when = "defaults") {
    static const unsigned char rubbish[] = {0x01, 0x02, 0x7f, 0x80, 0xff};
    enum { UNREAD = offsetof(struct __pthread_mutex_s, __spins) };
    for (int i = 0; i < COUNT(rubbish); i++) {
        for (size_t byte = UNREAD; byte < sizeof mutex; byte++) {
            mutex = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
            memset((char *)&mutex + byte, rubbish[i], sizeof mutex - byte);
            OK(pthread_mutex_lock(&mutex));
            actor *waiter = start_blocked(pass_through_without_timers, &mutex);
            OK(pthread_mutex_unlock(&mutex));
            finish(waiter);
            OK(pthread_mutex_destroy(&mutex));
        }
    }
}

enum { TURNS = 200000 };
static struct {
    pthread_mutex_t mutex;
    atomic_int arrived;
    volatile long count;
} *both;

static void count_by_trying(void) {
    for (both->arrived++; both->arrived < 2;) {}
    for (int i = 0; i < TURNS; i++) {
        while ((i % 2 ? pthread_mutex_trylock(&both->mutex) : mutex_lock_within(&both->mutex, -SECOND)) != 0) {}
        both->count++;
        OK(pthread_mutex_unlock(&both->mutex));
    }
}

/* glibc skips the atomic instruction in a process with one thread, but not for a try or a timed call.
 * So those exclude a signal handler, or as here, another process. */
CASE(a_try_is_atomic_in_a_process_with_one_thread, .when = "defaults") {
    both = map_shared(page_size());
    pid_t child = start_child(count_by_trying);
    count_by_trying();
    finish_child(child);
    EXPECT(both->count, 2 * TURNS);
}
