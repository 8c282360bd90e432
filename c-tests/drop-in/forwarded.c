/* Objects that stay glibc's, alone and paired with swapped ones. */
#include "flavours.h"

#include <sched.h>
#include <sys/mman.h>

static pthread_mutex_t mutex;
static pthread_cond_t cond;

CASE(they_are_glibcs_to_the_byte) {
    EACH_GLIBC_FLAVOUR(flavour) EACH_TYPE(type) {
        init_flavoured(&mutex, type, flavour);
        OK(pthread_mutex_lock(&mutex));
        OBSERVE(mutex.__data.__lock == gettid() ? -1 : mutex.__data.__lock);
        OBSERVE(mutex.__data.__kind);
        OBSERVE(mutex.__data.__count);
        OBSERVE(mutex.__data.__nusers);
        OBSERVE(pthread_mutex_trylock(&mutex));
        while (mutex.__data.__lock) OK(pthread_mutex_unlock(&mutex));
        check_usable(&mutex);
        OK(pthread_mutex_destroy(&mutex));
    }
}

static void check_pair(int type, int flavour, int sharing) {
    struct gate gate = {.mutex = &mutex, .cond = &cond};
    init_flavoured(&mutex, type, flavour);
    init_cond(&cond, sharing, CLOCK_MONOTONIC);
    check_wakes(&mutex, &cond);

    actor *waiter = start(wait_at, &gate);
    await_waiting(&gate, 1);
    cancel(waiter);

    if (type != NORMAL) EXPECT(pthread_cond_wait(&cond, &mutex), EPERM);
    OK(pthread_mutex_lock(&mutex));
    EXPECT(cond_wait_within(&cond, &mutex, 100 * MICROSECOND), ETIMEDOUT);
    EXPECT(mutex.__data.__owner, gettid());
    OK(pthread_mutex_unlock(&mutex));
    OK(pthread_cond_destroy(&cond));
    OK(pthread_mutex_destroy(&mutex));
}

CASE(a_shared_condition_variable_with_a_swapped_mutex) {
    EACH_TYPE(type) check_pair(type, PLAIN, PTHREAD_PROCESS_SHARED);
}

CASE(a_private_condition_variable_with_a_glibc_mutex) {
    EACH_GLIBC_FLAVOUR(flavour) EACH_TYPE(type) check_pair(type, flavour, PTHREAD_PROCESS_PRIVATE);
}

CASE(both_glibcs) {
    EACH_GLIBC_FLAVOUR(flavour) check_pair(ERRORCHECK, flavour, PTHREAD_PROCESS_SHARED);
}

struct table {
    pthread_mutex_t mutex;
    pthread_cond_t cond;
    long turn;
};
static struct table *table;
enum { RALLY = 100 };

/* One lost wake-up ends the rally. */
static void play(int side) {
    for (int i = 0; i < RALLY; i++) {
        OK(pthread_mutex_lock(&table->mutex));
        while (table->turn % 2 != side) OK(pthread_cond_wait(&table->cond, &table->mutex));
        table->turn++;
        OK(pthread_mutex_unlock(&table->mutex));
        OK(i % 2 ? pthread_cond_signal(&table->cond) : pthread_cond_broadcast(&table->cond));
    }
}

static void lay_table(void *memory, int flavour, int sharing) {
    table = memory;
    init_flavoured(&table->mutex, NORMAL, flavour);
    init_cond(&table->cond, sharing, CLOCK_REALTIME);
}

static void play_in_thread(void *unused) {
    (void)unused;
    play(1);
}

static void rally_between_threads(int flavour, int sharing) {
    lay_table(map_private(sizeof *table), flavour, sharing);
    actor *other = start(play_in_thread, NULL);
    play(0);
    finish(other);
    EXPECT(table->turn, 2 * RALLY);
}

CASE(mixed_pairs_lose_no_signal) {
    rally_between_threads(PLAIN, PTHREAD_PROCESS_SHARED);
    rally_between_threads(SHARED, PTHREAD_PROCESS_PRIVATE);
}

/* The other process sees the objects at an address that no init call has named. */
static void play_at_another_address(void) {
    table = mremap(table, page_size(), page_size(), MREMAP_MAYMOVE | MREMAP_FIXED,
                   map_private(page_size()));
    CHECK(table != MAP_FAILED);
    play(1);
}

CASE(shared_objects_work_between_processes) {
    lay_table(map_shared(page_size()), SHARED, PTHREAD_PROCESS_SHARED);
    pid_t other = start_child(play_at_another_address);
    play(0);
    finish_child(other);
    EXPECT(table->turn, 2 * RALLY);
}

static int shared_file;

static void play_without_the_drop_in(void) {
    OK(unsetenv("LD_PRELOAD"));
    OK(setenv("SECOND_PLAYER", "1", true));
    EXPECT(dup2(shared_file, STDIN_FILENO), STDIN_FILENO);
    execl("/proc/self/exe", "second-player", "forwarded/the_other_process_may_be_plain_glibc", NULL);
    FAIL("exec failed");
}

static void *map_file(int file) {
    void *memory = mmap(NULL, sizeof *table, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    CHECK(memory != MAP_FAILED);
    return memory;
}

CASE(the_other_process_may_be_plain_glibc, .needs_hardware = "exec leaves the emulator") {
    if (setting("SECOND_PLAYER")) {
        table = map_file(STDIN_FILENO);
        play(1);
        return;
    }
    shared_file = memfd_create("table", 0);
    OK(ftruncate(shared_file, sizeof *table));
    lay_table(map_file(shared_file), SHARED, PTHREAD_PROCESS_SHARED);
    pid_t other = start_child(play_without_the_drop_in);
    play(0);
    finish_child(other);
    EXPECT(table->turn, 2 * RALLY);
}

CASE(a_robust_mutex_reports_a_dead_owner, .needs_hardware = NO_ROBUST_LIST) {
    init_flavoured(&mutex, NORMAL, ROBUST);
    OK(elsewhere(pthread_mutex_lock, &mutex));
    EXPECT(pthread_mutex_lock(&mutex), EOWNERDEAD);
    OK(pthread_mutex_consistent(&mutex));
    OK(pthread_mutex_unlock(&mutex));
    check_usable(&mutex);

    OK(elsewhere(pthread_mutex_lock, &mutex));
    EXPECT(pthread_mutex_trylock(&mutex), EOWNERDEAD);
    OK(pthread_mutex_unlock(&mutex));
    EXPECT(mutex_lock_within(&mutex, HOUR), ENOTRECOVERABLE);
}

static void signal_and_die(void *unused) {
    (void)unused;
    OK(pthread_mutex_lock(&mutex));
    OK(pthread_cond_signal(&cond));
}

CASE(a_wait_reports_a_dead_owner, .needs_hardware = NO_ROBUST_LIST) {
    init_flavoured(&mutex, NORMAL, ROBUST);
    OK(pthread_mutex_lock(&mutex));
    actor *owner = start(signal_and_die, NULL);
    EXPECT(pthread_cond_wait(&cond, &mutex), EOWNERDEAD);
    OK(pthread_mutex_consistent(&mutex));
    OK(pthread_mutex_unlock(&mutex));
    finish(owner);
}

CASE(a_ceiling_can_be_read_and_changed) {
    int ceiling, previous;
    init_flavoured(&mutex, NORMAL, CEILING);
    OK(pthread_mutex_setprioceiling(&mutex, 7, &previous));
    OK(pthread_mutex_getprioceiling(&mutex, &ceiling));
    EXPECT(previous, sched_get_priority_min(SCHED_FIFO));
    EXPECT(ceiling, 7);
}

static int running_priority(void) {
    struct sched_param parameters;
    OK(sched_getparam(0, &parameters));
    return parameters.sched_priority;
}

CASE(a_ceiling_raises_the_holder) {
    if (pthread_setschedparam(pthread_self(), SCHED_FIFO, &(struct sched_param){7}) == EPERM)
        skip("SCHED_FIFO needs CAP_SYS_NICE or an RLIMIT_RTPRIO of 7");
    OK(pthread_setschedparam(pthread_self(), SCHED_FIFO, &(struct sched_param){1}));
    init_flavoured(&mutex, NORMAL, CEILING);
    OK(pthread_mutex_setprioceiling(&mutex, 7, &(int){0}));
    OK(pthread_mutex_lock(&mutex));
    EXPECT(cond_wait_within(&cond, &mutex, 100 * MICROSECOND), ETIMEDOUT);
    EXPECT(running_priority(), 7);
    OK(pthread_mutex_unlock(&mutex));
    EXPECT(running_priority(), 1);
}

/* Nothing remembers an address: each init decides afresh whose the object is. */
CASE(memory_changes_sides) {
    for (int round = 0; round < 4; round++) {
        init_flavoured(&mutex, NORMAL, round % 2 ? SHARED : PLAIN);
        init_cond(&cond, round / 2 ? PTHREAD_PROCESS_SHARED : PTHREAD_PROCESS_PRIVATE, CLOCK_REALTIME);
        check_wakes(&mutex, &cond);
    }
}
