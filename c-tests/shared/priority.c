/* Priority inversion, staged on one CPU under SCHED_FIFO, where the scheduler leaves no choice. */
#include "subject.h"

#include <sched.h>
#include <semaphore.h>

enum { LOW = 10, MEDIUM = 20, HIGH = 30, DIRECTOR = 40 };

static mutex_t mutex;
static sem_t low_holds, low_may_go_on;
static atomic_bool high_was_served, served_before_medium_ended;

static void become_director(void) {
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(sched_getcpu(), &one);
    OK(sched_setaffinity(0, sizeof one, &one));
    int result = pthread_setschedparam(pthread_self(), SCHED_FIFO, &(struct sched_param){DIRECTOR});
    if (result == EPERM) skip("SCHED_FIFO needs CAP_SYS_NICE or an RLIMIT_RTPRIO of 40");
    OK(result);
}

/* The new thread cannot run before the director waits, so it has its priority from the start. */
static actor *start_at(int priority, action *run) {
    actor *new = start(run, (void *)(intptr_t)priority);
    OK(pthread_setschedprio(thread_of(new), priority));
    return new;
}

static void low(void *unused) {
    (void)unused;
    OK(mutex_lock(&mutex));
    OK(sem_post(&low_holds));
    OK(sem_wait(&low_may_go_on));
    OK(mutex_unlock(&mutex));
}

static void medium(void *unused) {
    (void)unused;
    OK(sem_post(&low_may_go_on));
    struct timespec end = after(CLOCK_THREAD_CPUTIME_ID, 20 * MILLISECOND);
    while (!has_passed(CLOCK_THREAD_CPUTIME_ID, end)) {}
    served_before_medium_ended = high_was_served;
}

static void high(void *unused) {
    (void)unused;
    OK(mutex_lock(&mutex));
    high_was_served = true;
    OK(mutex_unlock(&mutex));
}

/* Low holds the lock, high wants it, and medium, which wants nothing, computes. */
static bool medium_delays_high(void) {
    become_director();
    mutex_init(&mutex, NORMAL);
    OK(sem_init(&low_holds, 0, 0));
    OK(sem_init(&low_may_go_on, 0, 0));
    actor *cast[3];
    cast[0] = start_at(LOW, low);
    OK(sem_wait(&low_holds));
    cast[1] = start_at(HIGH, high);
    await_blocked(cast[1]);
    cast[2] = start_at(MEDIUM, medium);
    finish_all(cast, COUNT(cast));
    return !served_before_medium_ended;
}

CASE(inversion_shows, .when = "queue") {
    CHECK(medium_delays_high());
}

CASE(inheritance_cures_inversion, .when = "pi") {
    CHECK(!medium_delays_high());
}

static int last_priority = DIRECTOR;

static void follow_higher_priorities(void *priority) {
    OK(mutex_lock(&mutex));
    CHECK((intptr_t)priority < last_priority);
    last_priority = (int)(intptr_t)priority;
    OK(mutex_unlock(&mutex));
}

static void check_served_by_priority(void) {
    static const int priorities[] = {MEDIUM, LOW, HIGH};
    actor *waiters[COUNT(priorities)];
    become_director();
    mutex_init(&mutex, NORMAL);
    OK(mutex_lock(&mutex));
    for (int i = 0; i < COUNT(waiters); i++) {
        waiters[i] = start_at(priorities[i], follow_higher_priorities);
        await_blocked(waiters[i]);
    }
    OK(mutex_unlock(&mutex));
    finish_all(waiters, COUNT(waiters));
    EXPECT(last_priority, LOW);
}

CASE(the_highest_priority_is_served_first, .when = "pi") { check_served_by_priority(); }
CASE(the_default_serves_by_priority, .when = "defaults") { check_served_by_priority(); }

/* The low thread has been woken, and has lost the mutex to the director, when the others come. */
CASE(an_overtaken_waiter_still_yields_to_higher_priorities, .when = "defaults") {
    actor *waiters[3];
    become_director();
    mutex_init(&mutex, NORMAL);
    OK(mutex_lock(&mutex));
    await_blocked(waiters[0] = start_at(LOW, follow_higher_priorities));
    for (int i = 1; i < COUNT(waiters); i++) {
        OK(mutex_unlock(&mutex));
        OK(mutex_lock(&mutex));
        for (int earlier = 0; earlier < i; earlier++) await_blocked(waiters[earlier]);
        await_blocked(waiters[i] = start_at(i == 1 ? MEDIUM : HIGH, follow_higher_priorities));
    }
    OK(mutex_unlock(&mutex));
    finish_all(waiters, COUNT(waiters));
    EXPECT(last_priority, LOW);
}

static struct guarded data;

/* The high thread keeps waking from a sleep and preempting the low one at some point of its call. */
static void preempt_or_be_preempted(int thread) {
    OK(pthread_setschedprio(pthread_self(), thread == 0 ? HIGH : LOW));
    if (thread == 0) sleep_for(random_below(50 * MICROSECOND));
    for (int i = 0; i < (thread == 0 ? 1 : 100); i++) {
        OK(mutex_lock(&mutex));
        work_on(&data);
        OK(mutex_unlock(&mutex));
    }
}

/* sched_yield never lets a lower priority run, so a lock that only yields to a preempted thread
 * stops here for good. */
CASE(a_preempted_thread_of_lower_priority_gets_to_finish, .when = "parks default-wait") {
    become_director();
    mutex_init(&mutex, NORMAL);
    long steps = stress(3, preempt_or_be_preempted);
    CHECK(data.count >= steps);
}
