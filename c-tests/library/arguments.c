/* Bad arguments get EINVAL and change nothing; names and defaults are as the header says. */
#include "subject.h"

#include <ctype.h>

static lock_t lock;
static lock_cond_t cond;
static lock_attr_t attr;

static int kind_count(void) {
    int count = 0;
    while (lock_kind_name((lock_kind_t)count)) count++;
    return count;
}

CASE(null_pointers) {
    struct timespec deadline = after(CLOCK_MONOTONIC, HOUR);
    lock_kind_t kind;
    mutex_init(&lock, NORMAL);
    EXPECT(lock_init(NULL, NULL), EINVAL);
    EXPECT(lock_init_kind(NULL, LOCK_KIND_MCS), EINVAL);
    EXPECT(lock_destroy(NULL), EINVAL);
    EXPECT(lock_acquire(NULL), EINVAL);
    EXPECT(lock_try_acquire(NULL), EINVAL);
    EXPECT(lock_timed_acquire(NULL, CLOCK_MONOTONIC, &deadline), EINVAL);
    EXPECT(lock_timed_acquire(&lock, CLOCK_MONOTONIC, NULL), EINVAL);
    EXPECT(lock_release(NULL), EINVAL);
    EXPECT(lock_attr_init(NULL), EINVAL);
    EXPECT(lock_attr_set_kind(NULL, LOCK_KIND_MCS), EINVAL);
    EXPECT(lock_attr_set_wait(NULL, LOCK_WAIT_SPIN), EINVAL);
    EXPECT(lock_attr_set_type(NULL, LOCK_TYPE_NORMAL), EINVAL);
    EXPECT(lock_kind_from_name(NULL, &kind), EINVAL);
    EXPECT(lock_kind_from_name("mcs", NULL), EINVAL);

    OK(lock_try_acquire(&lock));
    EXPECT(lock_cond_init(NULL), EINVAL);
    EXPECT(lock_cond_destroy(NULL), EINVAL);
    EXPECT(lock_cond_signal(NULL), EINVAL);
    EXPECT(lock_cond_broadcast(NULL), EINVAL);
    EXPECT(lock_cond_wait(NULL, &lock), EINVAL);
    EXPECT(lock_cond_wait(&cond, NULL), EINVAL);
    EXPECT(lock_cond_timed_wait(NULL, &lock, CLOCK_MONOTONIC, &deadline), EINVAL);
    EXPECT(lock_cond_timed_wait(&cond, NULL, CLOCK_MONOTONIC, &deadline), EINVAL);
    EXPECT(lock_cond_timed_wait(&cond, &lock, CLOCK_MONOTONIC, NULL), EINVAL);
    OK(lock_release(&lock));
}

CASE(numbers_outside_their_enum, .when = "adaptive") {
    /* 256 and 65536 become valid if they are narrowed before they are checked. */
    static const int strays[] = {-1, 255, 256, 65536, INT_MAX, INT_MIN};
    OK(lock_attr_init(&attr));
    OK(lock_attr_set_type(&attr, LOCK_TYPE_RECURSIVE));
    OK(lock_init(&lock, &attr));
    OK(lock_acquire(&lock));
    lock_attr_t attr_before = attr;
    lock_t lock_before = lock;
    for (int i = 0; i <= COUNT(strays); i++) {
        bool next = i == COUNT(strays);
        lock_kind_t kind = (lock_kind_t)(next ? kind_count() : strays[i]);
        EXPECT(lock_attr_set_kind(&attr, kind), EINVAL);
        EXPECT(lock_init_kind(&lock, kind), EINVAL);
        CHECK(lock_kind_name(kind) == NULL);
        EXPECT(lock_attr_set_wait(&attr, (lock_wait_t)(next ? LOCK_WAIT_PARK + 1 : strays[i])), EINVAL);
        EXPECT(lock_attr_set_type(&attr, (lock_type_t)(next ? ERRORCHECK + 1 : strays[i])), EINVAL);
    }
    OK(memcmp(&attr, &attr_before, sizeof attr));
    memset(&attr, 0xff, sizeof attr);
    EXPECT(lock_init(&lock, &attr), EINVAL);
    OK(memcmp(&lock, &lock_before, sizeof lock));
}

CASE(a_bad_deadline_is_refused_even_by_a_free_lock) {
    mutex_init(&lock, NORMAL);
    EXPECT(lock_timed_acquire(&lock, CLOCK_REALTIME, &(struct timespec){0, SECOND}), EINVAL);
    EXPECT(lock_timed_acquire(&lock, CLOCK_BOOTTIME, &(struct timespec){0, 0}), EINVAL);
    OK(lock_destroy(&lock));
}

CASE(a_destroyed_lock_is_neither_destroyed_nor_waited_with) {
    mutex_init(&lock, NORMAL);
    OK(lock_destroy(&lock));
    EXPECT(lock_destroy(&lock), EINVAL);
    EXPECT(lock_cond_wait(&cond, &lock), EINVAL);
}

CASE(names_lead_back_to_their_kinds, .when = "adaptive") {
    for (int number = 0; number < kind_count(); number++) {
        const char *name = lock_kind_name((lock_kind_t)number);
        char sloppy[64];
        snprintf(sloppy, sizeof sloppy, "  %s ", name);
        for (char *c = sloppy; *c; c++) *c = *c == '-' ? '_' : (char)toupper(*c);
        lock_kind_t exact, tolerant;
        OK(lock_kind_from_name(name, &exact));
        OK(lock_kind_from_name(sloppy, &tolerant));
        EXPECT(exact, number);
        EXPECT(tolerant, number);
    }
}

CASE(unknown_names, .when = "adaptive") {
    static char endless[100000];
    memset(endless, 'a', sizeof endless - 1);
    const char *names[] = {"", " ", "mc", "mcss", "m cs", "clh-", "pthread", "\xff\xfe", endless};
    for (int i = 0; i < COUNT(names); i++) {
        lock_kind_t kind = LOCK_KIND_QUEUE;
        EXPECT(lock_kind_from_name(names[i], &kind), EINVAL);
        EXPECT(kind, LOCK_KIND_QUEUE);
    }
}

CASE(every_way_of_asking_for_the_default_gives_zero_bytes, .when = "adaptive") {
    static const lock_t zero_lock;
    static const lock_cond_t zero_cond;
    lock_t locks[4] = {LOCK_INITIALIZER};
    lock_cond_t initialised = LOCK_COND_INITIALIZER;
    memset(&locks[1], 0xff, 3 * sizeof *locks);
    memset(&attr, 0xff, sizeof attr);
    OK(lock_attr_init(&attr));
    OK(lock_init(&locks[1], NULL));
    OK(lock_init(&locks[2], &attr));
    OK(lock_init_kind(&locks[3], LOCK_KIND_ADAPTIVE));
    OK(memcmp(&initialised, &zero_cond, sizeof zero_cond));
    for (int i = 0; i < COUNT(locks); i++) {
        OK(memcmp(&locks[i], &zero_lock, sizeof zero_lock));
        check_usable(&locks[i]);
        check_wakes(&locks[i], &initialised);
    }
}

CASE(init_kind_chooses_the_kind, .when = "first-come default-wait") {
    lock_kind_t kind;
    OK(lock_kind_from_name(setting("LOCKWORK_LOCK"), &kind));
    OK(lock_init_kind(&lock, kind));
    OK(lock_acquire(&lock));
    check_arrival_order(&lock, NULL);
}

CASE(a_fixed_way_of_waiting_ignores_the_setting, .when = "futex") {
    OK(lock_attr_init(&attr));
    OK(lock_attr_set_kind(&attr, LOCK_KIND_FUTEX));
    OK(lock_attr_set_wait(&attr, LOCK_WAIT_SPIN));
    OK(lock_init(&lock, &attr));
    OK(lock_acquire(&lock));
    actor *waiter = start_blocked(pass_through, &lock);
    sleep_for(50 * MILLISECOND);
    CHECK(cpu_time_of(waiter) < 25 * MILLISECOND);
    OK(lock_release(&lock));
    finish(waiter);
}

CASE(malformed_cpu_groups_fail_only_a_cohort, .when = "defaults") {
    lock_t lock, before;
    lock_attr_t attr;
    OK(lock_attr_init(&attr));
    OK(lock_attr_set_kind(&attr, LOCK_KIND_COHORT));
    memset(&lock, 0x55, sizeof lock);
    before = lock;
    OK(setenv("LOCKWORK_CPU_GROUPS", "0-3:7-4", true));
    EXPECT(lock_init(&lock, &attr), EINVAL);
    EXPECT(lock_init_kind(&lock, LOCK_KIND_COHORT), EINVAL);
    CHECK(memcmp(&lock, &before, sizeof lock) == 0);
    OK(lock_init(&lock, NULL));

    OK(unsetenv("LOCKWORK_CPU_GROUPS"));
    errno = 0;
    OK(lock_init(&lock, &attr));
    EXPECT(errno, 0);
    check_usable(&lock);
}
