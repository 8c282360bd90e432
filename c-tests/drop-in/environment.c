/* The choice of lock is made once, from the environment that the process started with. */
#include "subject.h"

static void change_the_environment(void) {
    OK(clearenv());
    OK(setenv("LOCKWORK_LOCK", "tas", true));
}

CASE(a_later_change_has_no_effect, .when = "first-come") {
    static pthread_mutex_t older, newer;
    OK(pthread_mutex_lock(&older));
    change_the_environment();
    check_arrival_order(&older, NULL);
    OK(pthread_mutex_init(&newer, NULL));
    OK(pthread_mutex_lock(&newer));
    check_arrival_order(&newer, NULL);
}

CASE(static_initialisers_of_every_type_are_swapped, .when = "first-come") {
    pthread_mutex_t mutexes[] = {PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP,
                                 PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP,
                                 PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP};
    for (int i = 0; i < COUNT(mutexes); i++) {
        OK(pthread_mutex_lock(&mutexes[i]));
        check_arrival_order(&mutexes[i], NULL);
    }
}

CASE(the_control_keeps_glibcs_mutex, .when = "!lockwork") {
    static pthread_mutex_t mutex;
    OK(pthread_mutex_lock(&mutex));
    actor *waiter = start_blocked(pass_through, &mutex);
    /* glibc's lock word is 2 when there is a sleeper, and it counts the mutex's users. */
    EXPECT(mutex.__data.__lock, 2);
    EXPECT(mutex.__data.__nusers, 1);
    OK(pthread_mutex_unlock(&mutex));
    finish(waiter);
}
