/* Locks work at every moment of a process's and a thread's life, and on the smallest stack. */
#include "subject.h"

static mutex_t mutex;
static cond_t cond = COND_INITIALIZER;

static void lock_early(void) {
    mutex_init(&mutex, NORMAL);
    pass_through(&mutex);
    OK(mutex_lock(&mutex));
    EXPECT(cond_wait_within(&cond, &mutex, MICROSECOND), ETIMEDOUT);
}

CASE(locked_before_any_constructor, .early = lock_early) {
    actor *waiter = start_blocked(pass_through, &mutex);
    OK(mutex_unlock(&mutex));
    finish(waiter);
    check_usable(&mutex);
}

CASE(an_early_lock_has_the_chosen_kind, .when = "first-come", .early = lock_early) {
    check_arrival_order(&mutex, NULL);
}

static ssize_t use_locks_and_succeed(void *cookie, const char *bytes, size_t size) {
    (void)cookie, (void)bytes, (void)size;
    OK(mutex_unlock(&mutex));
    check_usable(&mutex);
    check_wakes(&mutex, &cond);
    _exit(EXIT_SUCCESS);
}

/* exit flushes streams after it has run the destructors of every library. */
CASE(used_after_every_destructor) {
    mutex_init(&mutex, ERRORCHECK);
    OK(mutex_lock(&mutex));
    FILE *stream = fopencookie(NULL, "w", (cookie_io_functions_t){.write = use_locks_and_succeed});
    fputc('.', stream);
    exit(EXIT_FAILURE);
}

static pthread_key_t key;
static atomic_int rounds_begun, rounds_allowed, rounds_done;

static void wait_in_destructor(void *value) {
    int round = ++rounds_begun;
    AWAIT(rounds_allowed == round);
    time_out_on(&mutex);
    rounds_done++;
    pass_through(&mutex);
    OK(pthread_setspecific(key, value));
}

static void set_key(void *use_a_lock_first) {
    if (use_a_lock_first) pass_through(&mutex);
    OK(pthread_setspecific(key, &key));
}

CASE(contended_in_every_round_of_key_destructors) {
    mutex_init(&mutex, ERRORCHECK);
    OK(pthread_key_create(&key, wait_in_destructor));
    for (intptr_t use_a_lock_first = 0; use_a_lock_first < 2; use_a_lock_first++) {
        rounds_begun = rounds_allowed = rounds_done = 0;
        actor *exiting = start(set_key, (void *)use_a_lock_first);
        for (int round = 1; round <= PTHREAD_DESTRUCTOR_ITERATIONS; round++) {
            AWAIT(rounds_begun == round);
            OK(mutex_lock(&mutex));
            rounds_allowed = round;
            AWAIT(rounds_done == round);
            sleep_for(200 * MICROSECOND);
            OK(mutex_unlock(&mutex));
        }
        finish(exiting);
    }
    check_usable(&mutex);
}

static atomic_bool timed_out;

static void use_every_slow_path(void *gate) {
    time_out_on(&mutex);
    timed_out = true;
    pass_through(&mutex);
    wait_at_timed(gate);
    OK(cond_broadcast(&cond));
}

CASE(on_the_smallest_stack) {
    struct gate gate = {.mutex = &mutex, .cond = &cond};
    mutex_init(&mutex, RECURSIVE);
    OK(mutex_lock(&mutex));
    actor *small = start_on_stack(use_every_slow_path, &gate, NULL, PTHREAD_STACK_MIN);
    AWAIT(timed_out);
    await_blocked(small);
    OK(mutex_unlock(&mutex));
    await_waiting(&gate, 1);
    admit(&gate, 1);
    finish(small);
}

static void outlive(void *main_thread) {
    OK(pthread_join(*(pthread_t *)main_thread, NULL));
    check_wakes(&mutex, &cond);
    exit(EXIT_SUCCESS);
}

CASE(after_the_main_thread_has_gone) {
    static pthread_t main_thread;
    main_thread = pthread_self();
    mutex_init(&mutex, NORMAL);
    pass_through(&mutex);
    start(outlive, &main_thread);
    pthread_exit(NULL);
}
