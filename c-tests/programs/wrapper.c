/* A library that wraps some of pthread's calls. It prints the name of each call that it gets, once
 * the program has asked it to. A macro chooses which wrapper it is. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <threads.h>

#ifdef __x86_64__
#define OLDEST "GLIBC_2.2.5"
#define NEW_COND "GLIBC_2.3.2"
#else
#define OLDEST "GLIBC_2.17"
#define NEW_COND OLDEST
#endif

bool wrapper_prints;

#define SEEN(name) (wrapper_prints ? printf(" %s", #name) : 0)

#define NEXT(name) dlsym(RTLD_NEXT, #name)
#define NEXT_BY_VERSION(name) dlvsym(RTLD_NEXT, #name, NEW_COND)
#define IN_LIBC(name) dlsym(dlopen("libc.so.6", RTLD_LAZY), #name)

#define FORWARD(find, name, parameters, ...)                     \
    int name parameters {                                        \
        SEEN(name);                                              \
        return ((__typeof__(&name))find(name))(__VA_ARGS__);     \
    }

typedef pthread_mutex_t *mutex;
typedef pthread_cond_t *cond;
typedef const struct timespec *deadline;

#if defined MUTEX
FORWARD(NEXT, pthread_mutex_lock, (mutex m), m)
FORWARD(NEXT, pthread_mutex_trylock, (mutex m), m)
FORWARD(NEXT, pthread_mutex_timedlock, (mutex m, deadline t), m, t)
FORWARD(NEXT, pthread_mutex_clocklock, (mutex m, clockid_t k, deadline t), m, k, t)
FORWARD(NEXT, pthread_mutex_unlock, (mutex m), m)

#elif defined UNLOCK_ONLY
FORWARD(IN_LIBC, pthread_mutex_unlock, (mutex m), m)

#elif defined BY_ALIAS
/* It forwards to a name that the drop-in has too, and is first called from inside `malloc`, before
 * any other constructor. */
int alias(mutex);
__asm__(".symver alias, __pthread_mutex_lock@" OLDEST);
void *__libc_malloc(size_t);
static bool was_called;

int pthread_mutex_lock(mutex m) {
    was_called = true;
    SEEN(pthread_mutex_lock);
    return alias(m);
}

void *malloc(size_t size) {
    static pthread_mutex_t heap;
    static _Thread_local bool is_inside;
    if (is_inside) abort();
    is_inside = true;
    bool printed = wrapper_prints;
    if (printed) wrapper_prints = false;
    if (pthread_mutex_lock(&heap) || !was_called || pthread_mutex_unlock(&heap)) abort();
    if (printed) wrapper_prints = true;
    is_inside = false;
    return __libc_malloc(size);
}

__attribute__((constructor)) static void allocate_early(void) {
    void *volatile block = malloc(1);
    free(block);
}

#elif defined OWN_MUTEX
/* It never forwards, and fills the mutex with what neither glibc nor the drop-in could read. The
 * program's condition waits need glibc's format, so these are C11's alone. */
int mtx_init(mtx_t *m, int type) {
    SEEN(mtx_init);
    for (size_t i = 0; i < sizeof *m; i++) m->__size[i] = (char)~type;
    return thrd_success;
}

int mtx_lock(mtx_t *m) { return SEEN(mtx_lock), m->__size[0]-- == (char)-1 ? thrd_success : thrd_error; }
int mtx_unlock(mtx_t *m) { return SEEN(mtx_unlock), ++m->__size[0] == (char)-1 ? thrd_success : thrd_error; }
int cnd_timedwait(cnd_t *c, mtx_t *m, deadline t) {
    (void)c, (void)m, (void)t;
    return SEEN(cnd_timedwait), thrd_timedout;
}

#elif defined COND
FORWARD(NEXT_BY_VERSION, pthread_cond_wait, (cond c, mutex m), c, m)
FORWARD(NEXT_BY_VERSION, pthread_cond_timedwait, (cond c, mutex m, deadline t), c, m, t)
FORWARD(NEXT, pthread_cond_clockwait, (cond c, mutex m, clockid_t k, deadline t), c, m, k, t)

#elif defined OWN_COND
/* Like a fiber runtime's, it never forwards, and waits by way of the mutex's calls. */
int pthread_cond_wait(cond c, mutex m) {
    SEEN(pthread_cond_wait);
    pthread_mutex_unlock(m);
    while (!atomic_load((atomic_int *)c)) sched_yield();
    return pthread_mutex_lock(m);
}

int pthread_cond_timedwait(cond c, mutex m, deadline t) {
    (void)c, (void)t;
    SEEN(pthread_cond_timedwait);
    pthread_mutex_unlock(m);
    pthread_mutex_lock(m);
    return ETIMEDOUT;
}

int pthread_cond_signal(cond c) { return atomic_store((atomic_int *)c, 1), 0; }

#elif defined C11
FORWARD(NEXT, cnd_timedwait, (cnd_t *c, mtx_t *m, deadline t), c, m, t)

#elif defined RWLOCK
FORWARD(NEXT, pthread_rwlock_rdlock, (pthread_rwlock_t *l), l)
FORWARD(NEXT, pthread_rwlock_clockwrlock, (pthread_rwlock_t *l, clockid_t k, deadline t), l, k, t)

#elif defined SPIN
static int take(pthread_spinlock_t *l) { return SEEN(pthread_spin_lock), pthread_spin_trylock(l); }
static __typeof__(&take) choose(void) { return take; }
int pthread_spin_lock(pthread_spinlock_t *) __attribute__((ifunc("choose")));

#elif defined VERSIONS || defined OLD_VERSION
/* As libfaketime does, it has a wrapper for each layout. A program of today must not get the old one. */
#ifdef __x86_64__
int old_wait(void) { abort(); }
__asm__(".symver old_wait, pthread_cond_timedwait@" OLDEST);
#endif
#ifdef VERSIONS
int new_wait(cond c, mutex m, deadline t) {
    SEEN(pthread_cond_timedwait);
    return ((__typeof__(&new_wait))NEXT_BY_VERSION(pthread_cond_timedwait))(c, m, t);
}
__asm__(".symver new_wait, pthread_cond_timedwait@@" NEW_COND);
#endif

#elif defined ACCEPTS_NULL
int pthread_mutex_lock(mutex m) {
    mutex volatile maybe = m;
    SEEN(pthread_mutex_lock);
    return maybe ? ((__typeof__(&pthread_mutex_lock))NEXT(pthread_mutex_lock))(m) : EINVAL;
}

__attribute__((destructor)) static void lock_nothing(void) {
    int (*exported)(mutex) = dlsym(RTLD_DEFAULT, "pthread_mutex_lock");
    if (exported(NULL) != EINVAL) abort();
}

#elif defined OWN_SELF
/* As in a fiber runtime, a thread's handle is not glibc's. */
pthread_t pthread_self(void) { return 1; }
int pthread_getcpuclockid(pthread_t thread, clockid_t *clock) {
    if (thread != 1) abort();
    return *clock = CLOCK_THREAD_CPUTIME_ID, 0;
}

#elif defined STRINGS
/* A tracer that counts the string functions' calls under a mutex. */
static void count(void) {
    static pthread_mutex_t guard;
    pthread_mutex_lock(&guard);
    pthread_mutex_unlock(&guard);
}

size_t strlen(const char *text) {
    count();
    size_t length = 0;
    while (((const volatile char *)text)[length]) length++;
    return length;
}

int memcmp(const void *left, const void *right, size_t length) {
    count();
    for (const volatile unsigned char *a = left, *b = right; length--; a++, b++)
        if (*a != *b) return *a - *b;
    return 0;
}

void *memmove(void *to, const void *from, size_t length) {
    count();
    for (size_t done = 0; done < length; done++) {
        size_t at = to < from ? done : length - 1 - done;
        ((volatile char *)to)[at] = ((const char *)from)[at];
    }
    return to;
}

void *memset(void *to, int byte, size_t length) {
    count();
    for (size_t at = 0; at < length; at++) ((volatile char *)to)[at] = (char)byte;
    return to;
}

int bcmp(const void *, const void *, size_t) __attribute__((alias("memcmp")));
void *memcpy(void *, const void *, size_t) __attribute__((alias("memmove")));

#elif defined OPENS
/* Its constructor runs before the drop-in's, and opens the plug-in below. */
__attribute__((constructor)) static void open_early(void) {
    if (!dlopen(OPENS, RTLD_NOW)) abort();
}

#elif defined AWAITS_A_THREAD
/* With the loader's lock held, it waits for a thread that makes the process's first lock call. */
static void *lock_once(void *unused) {
    static pthread_mutex_t first;
    if (pthread_mutex_lock(&first) || pthread_mutex_unlock(&first)) abort();
    return unused;
}

__attribute__((constructor)) static void await_a_thread(void) {
    pthread_t thread;
    if (pthread_create(&thread, NULL, lock_once, NULL) || pthread_join(thread, NULL)) abort();
}

#elif defined IMPORTS_ITS_NAME
/* Its own version of the name calls libc's, which under the drop-in is the drop-in's. */
int libcs(mutex);
__asm__(".symver libcs, pthread_mutex_lock@" OLDEST);
int own(mutex m) { return libcs(m); }
__asm__(".symver own, pthread_mutex_lock@OWN");
#endif
