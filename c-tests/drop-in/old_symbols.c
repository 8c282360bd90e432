/* Programs linked against an older glibc ask for other names and versions. */
#include "flavours.h"

#ifdef __x86_64__
#define OLDEST "GLIBC_2.2.5"
#define SINCE(version) version
#else
#define OLDEST "GLIBC_2.17"
#define SINCE(version) OLDEST
#endif

/* Declares old_NAME, with the type of `like`, bound to NAME@version. */
#define OLD(like, name, version) \
    __typeof__(like) old_##name; \
    __asm__(".symver old_" #name ", " #name "@" version)

OLD(pthread_mutex_init, __pthread_mutex_init, OLDEST);
OLD(pthread_mutex_destroy, __pthread_mutex_destroy, OLDEST);
OLD(pthread_mutex_lock, __pthread_mutex_lock, OLDEST);
OLD(pthread_mutex_trylock, __pthread_mutex_trylock, OLDEST);
OLD(pthread_mutex_unlock, __pthread_mutex_unlock, OLDEST);
OLD(pthread_mutex_trylock, pthread_mutex_trylock, OLDEST);
OLD(pthread_mutex_timedlock, pthread_mutex_timedlock, OLDEST);
OLD(pthread_mutex_clocklock, pthread_mutex_clocklock, "GLIBC_2.30");
OLD(pthread_cond_clockwait, pthread_cond_clockwait, "GLIBC_2.30");
OLD(pthread_mutex_consistent, pthread_mutex_consistent_np, SINCE("GLIBC_2.4"));

static pthread_mutex_t mutex;
static pthread_cond_t cond;

/* If a call reached glibc, it would misread the mutex that the other calls keep. */
static void mix_old_and_new(int flavour) {
    struct timespec past = {1, 0};
    init_flavoured(&mutex, NORMAL, flavour);
    OK(old___pthread_mutex_lock(&mutex));
    CHECK(is_held(&mutex));
    actor *waiter = start_blocked(pass_through, &mutex);
    OK(old___pthread_mutex_unlock(&mutex));
    finish(waiter);

    actor *holder = start_holder(&mutex);
    EXPECT(old___pthread_mutex_trylock(&mutex), EBUSY);
    EXPECT(old_pthread_mutex_trylock(&mutex), EBUSY);
    EXPECT(old_pthread_mutex_timedlock(&mutex, &past), ETIMEDOUT);
    EXPECT(old_pthread_mutex_clocklock(&mutex, CLOCK_MONOTONIC, &past), ETIMEDOUT);
    EXPECT(old_pthread_mutex_consistent_np(&mutex), EINVAL);
    EXPECT(old___pthread_mutex_destroy(&mutex), EBUSY);
    finish_holder(holder);

    OK(pthread_mutex_lock(&mutex));
    EXPECT(old_pthread_cond_clockwait(&cond, &mutex, CLOCK_MONOTONIC, &past), ETIMEDOUT);
    OK(pthread_mutex_unlock(&mutex));
    OK(old___pthread_mutex_destroy(&mutex));
    OK(old___pthread_mutex_init(&mutex, NULL));
    check_usable(&mutex);
}

CASE(on_a_swapped_mutex) { mix_old_and_new(PLAIN); }
CASE(on_a_forwarded_mutex) { mix_old_and_new(SHARED); }

/* The condition variable of before glibc 2.3.2 cannot be shared, and keeps a pointer in its first
 * word. Only the current one leaves these bytes. */
CASE(forwarding_reaches_the_current_condition_variable) {
    init_flavoured(&mutex, NORMAL, SHARED);
    init_cond(&cond, PTHREAD_PROCESS_SHARED, CLOCK_MONOTONIC);
    OK(pthread_cond_signal(&cond));
    OK(pthread_cond_broadcast(&cond));
    for (size_t i = 0; i < sizeof cond; i++) OBSERVE(cond.__size[i]);
}

#ifdef __x86_64__
OLD(pthread_cond_init, pthread_cond_init, OLDEST);
OLD(pthread_cond_destroy, pthread_cond_destroy, OLDEST);
OLD(pthread_cond_wait, pthread_cond_wait, OLDEST);
OLD(pthread_cond_timedwait, pthread_cond_timedwait, OLDEST);
OLD(pthread_cond_signal, pthread_cond_signal, OLDEST);
OLD(pthread_cond_broadcast, pthread_cond_broadcast, OLDEST);

static void wait_the_old_way(void *unused) {
    (void)unused;
    OK(pthread_mutex_lock(&mutex));
    OK(old_pthread_cond_wait(&cond, &mutex));
    EXPECT(old_pthread_cond_timedwait(&cond, &mutex, &(struct timespec){1, 0}), ETIMEDOUT);
    OK(pthread_mutex_unlock(&mutex));
}

/* A library that was linked without symbol versions gets this one too. */
CASE(the_old_condition_variable_works_with_a_swapped_mutex) {
    OK(old_pthread_cond_init(&cond, NULL));
    for (int broadcast = 0; broadcast < 2; broadcast++) {
        actor *waiter = start_blocked(wait_the_old_way, NULL);
        OK(pthread_mutex_lock(&mutex));
        OK(broadcast ? old_pthread_cond_broadcast(&cond) : old_pthread_cond_signal(&cond));
        OK(pthread_mutex_unlock(&mutex));
        finish(waiter);
    }
    OK(old_pthread_cond_destroy(&cond));
    check_usable(&mutex);
}
#endif
