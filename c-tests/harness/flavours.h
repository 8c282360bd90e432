/* Every way that attributes can set up a pthread mutex or condition variable. */
#ifndef FLAVOURS_H
#define FLAVOURS_H

#include "subject.h"

#define NO_ROBUST_LIST "qemu-user has no robust futex list"

/* PLAIN is swapped by the drop-in; the others stay glibc's. */
enum flavour { PLAIN, SHARED, INHERITING, ROBUST, CEILING };
#define EACH_GLIBC_FLAVOUR(flavour) for (int flavour = SHARED; flavour <= ROBUST; flavour++)

static inline void init_flavoured(pthread_mutex_t *mutex, int type, int flavour) {
    pthread_mutexattr_t attr;
    OK(pthread_mutexattr_init(&attr));
    OK(pthread_mutexattr_settype(&attr, type));
    if (flavour == SHARED) OK(pthread_mutexattr_setpshared(&attr, PTHREAD_PROCESS_SHARED));
    if (flavour == INHERITING) OK(pthread_mutexattr_setprotocol(&attr, PTHREAD_PRIO_INHERIT));
    if (flavour == ROBUST) OK(pthread_mutexattr_setrobust(&attr, PTHREAD_MUTEX_ROBUST));
    if (flavour == CEILING) OK(pthread_mutexattr_setprotocol(&attr, PTHREAD_PRIO_PROTECT));
    OK(pthread_mutex_init(mutex, &attr));
    OK(pthread_mutexattr_destroy(&attr));
}

static inline void init_cond(pthread_cond_t *cond, int sharing, clockid_t clock) {
    pthread_condattr_t attr;
    OK(pthread_condattr_init(&attr));
    OK(pthread_condattr_setpshared(&attr, sharing));
    OK(pthread_condattr_setclock(&attr, clock));
    OK(pthread_cond_init(cond, &attr));
    OK(pthread_condattr_destroy(&attr));
}

#endif
