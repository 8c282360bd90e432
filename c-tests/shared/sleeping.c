/* How a waiter for the default mutex sleeps: on the mutex itself, with no limit but its caller's. So
 * no timer hides a lost wake, and the kernel resumes the sleep by no other system call. */
#include "stepper.h"
#include "subject.h"

#include <linux/futex.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#define NO_SYSCALL_FILE "the emulator's system calls are not the program's"

/* More wakes in vain than it takes to starve. */
enum { LOSSES = 40 };

static mutex_t mutex;

/* The limit on the thread's sleep, as strace would show it. */
static const struct timespec *limit_of(actor *waiter) {
    char path[64];
    long call, operation, value;
    void *word, *limit;
    snprintf(path, sizeof path, "/proc/self/task/%d/syscall", tid_of(waiter));
    for (int fields = 0; fields != 5;) {
        await_blocked(waiter);
        FILE *file = fopen(path, "r");
        if (!file) skip("the kernel does not show a thread's system call");
        fields = fscanf(file, "%ld %p %lx %lx %p", &call, &word, &operation, &value, &limit);
        fclose(file);
    }
    EXPECT(call, SYS_futex);
    CHECK(word == &mutex);
    return limit;
}

static void wake_in_vain(void) { syscall(SYS_futex, &mutex, FUTEX_WAKE_PRIVATE, 1); }

CASE(a_waiter_sleeps_with_no_limit, .when = "defaults", .needs_hardware = NO_SYSCALL_FILE) {
    EACH_TYPE(type) {
        mutex_init(&mutex, type);
        OK(mutex_lock(&mutex));
        actor *waiter = start(pass_through, &mutex);
        for (int i = 0; i < LOSSES; i++, wake_in_vain()) CHECK(limit_of(waiter) == NULL);
        OK(mutex_unlock(&mutex));
        finish(waiter);
    }
}

static void pass_through_by(void *deadline) {
    OK(mutex_lock_until(&mutex, CLOCK_MONOTONIC, deadline));
    OK(mutex_unlock(&mutex));
}

CASE(a_timed_waiter_sleeps_until_its_own_deadline, .when = "defaults", .needs_hardware = NO_SYSCALL_FILE) {
    struct timespec deadline = after(CLOCK_MONOTONIC, HOUR);
    mutex_init(&mutex, NORMAL);
    OK(mutex_lock(&mutex));
    actor *waiter = start(pass_through_by, &deadline);
    for (int i = 0; i < LOSSES; i++, wake_in_vain()) {
        const struct timespec *limit = limit_of(waiter);
        CHECK(limit && memcmp(limit, &deadline, sizeof deadline) == 0);
    }
    OK(mutex_unlock(&mutex));
    finish(waiter);
}

static struct {
    atomic_bool is_confined, may_end;
} *child;

/* Neither thread ends, since that takes system calls. */
static void pass_through_and_exit(void *held) {
    pass_through(held);
    _exit(EXIT_SUCCESS);
}

static void hold_confined(void) {
    OK(mutex_lock(&mutex));
    start_blocked(pass_through_and_exit, &mutex);
    die_of_other_system_calls();
    for (child->is_confined = true; !child->may_end;) {}
    OK(mutex_unlock(&mutex));
    for (int never = 0;;) syscall(SYS_futex, &never, FUTEX_WAIT, 0, NULL);
}

/* A sleep with a limit would be resumed by restart_syscall. */
CASE(a_confined_waiter_is_stopped_and_continued, .when = "defaults", .needs_hardware = "qemu-user has no seccomp") {
    if (prctl(PR_GET_SECCOMP) < 0) skip("seccomp filters are not available");
    child = map_shared(page_size());
    mutex_init(&mutex, NORMAL);
    pid_t pid = start_child(hold_confined);
    AWAIT(child->is_confined);
    int status;
    OK(kill(pid, SIGSTOP));
    EXPECT(waitpid(pid, &status, WUNTRACED), pid);
    CHECK(WIFSTOPPED(status));
    OK(kill(pid, SIGCONT));
    child->may_end = true;
    finish_child(pid);
}

#ifdef __x86_64__

static int step;

/* The library says EPERM to whichever finds the mutex free. */
static void post(void *event) {
    int result = mutex_unlock(event);
    CHECK(result == 0 || result == EPERM);
}

static void post_in_steps(void *event) { run_stopping_at(step, post, event); }

static void await_event(void *event) {
    do_without_timers();
    OK(mutex_lock(event));
}

/* A mutex serves as an event, and a second thread posts it at each step of the first. */
CASE(two_unlocks_at_once_wake_the_sleeper, .when = "defaults") {
    for (bool more = true; more; step++) {
        mutex_init(&mutex, NORMAL);
        OK(mutex_lock(&mutex));
        actor *waiter = start_blocked(await_event, &mutex);
        actor *first = start(post_in_steps, &mutex);
        more = await_stop();
        post(&mutex);
        resume();
        finish(first);
        finish(waiter);
    }
    CHECK(step > 1);
}

#endif
