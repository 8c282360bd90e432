/* Sanitizers and other wrappers look for the next condition functions by version. What they find
 * must fit the mutex. */
#include "subject.h"

#include <dlfcn.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t cond = PTHREAD_COND_INITIALIZER;
static bool announced;

#define NEXT(function) ((__typeof__(&function))find(#function))

static void *find(const char *name) {
    void *function = dlvsym(RTLD_NEXT, name, "GLIBC_2.3.2");
    if (!function) function = dlvsym(RTLD_NEXT, name, "GLIBC_2.17");
    CHECK(function);
    return function;
}

static void announce(void *unused) {
    (void)unused;
    OK(pthread_mutex_lock(&mutex));
    announced = true;
    OK(NEXT(pthread_cond_signal)(&cond));
    OK(pthread_mutex_unlock(&mutex));
}

CASE(a_wait_releases_and_retakes_the_mutex) {
    OK(pthread_mutex_lock(&mutex));
    actor *announcer = start(announce, NULL);
    while (!announced) OK(NEXT(pthread_cond_wait)(&cond, &mutex));
    CHECK(is_held(&mutex));
    OK(pthread_mutex_unlock(&mutex));
    finish(announcer);
    check_usable(&mutex);
}
