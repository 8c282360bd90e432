/* Threads whose progress a case can watch. */
#include "harness.h"

#include <fcntl.h>

/* Small enough for thousands of threads. */
enum { STACK_SIZE = 256 * 1024 };

struct actor {
    pthread_t thread;
    action *run;
    void *argument;
    /* Set as the last thing before `run`. */
    atomic_int tid;
    atomic_bool done;
    atomic_int interruptions;
};

static _Thread_local actor *self;

static void *enter(void *argument) {
    self = argument;
    self->tid = gettid();
    self->run(self->argument);
    self->done = true;
    return NULL;
}

actor *start_on_stack(action *run, void *argument, void *stack, size_t size) {
    actor *new = calloc(1, sizeof *new);
    CHECK(new);
    new->run = run;
    new->argument = argument;
    pthread_attr_t attr;
    OK(pthread_attr_init(&attr));
    OK(stack ? pthread_attr_setstack(&attr, stack, size) : pthread_attr_setstacksize(&attr, size));
    int result = pthread_create(&new->thread, &attr, enter, new);
    if (result == EAGAIN) skip("the system's limit on threads is too low");
    OK(result);
    OK(pthread_attr_destroy(&attr));
    return new;
}

actor *start(action *run, void *argument) {
    return start_on_stack(run, argument, NULL, STACK_SIZE);
}

actor *start_blocked(action *run, void *argument) {
    actor *new = start(run, argument);
    await_blocked(new);
    return new;
}

bool is_done(actor *who) { return who->done; }
pthread_t thread_of(actor *who) { return who->thread; }

pid_t tid_of(actor *who) {
    AWAIT(who->tid);
    return who->tid;
}

int64_t cpu_time_of(actor *who) {
    clockid_t clock;
    if (pthread_getcpuclockid(who->thread, &clock) != 0) FAIL("a thread that should wait has ended");
    return now(clock);
}

static bool is_asleep(actor *who) {
    char path[64], text[128] = {0};
    snprintf(path, sizeof path, "/proc/self/task/%d/stat", tid_of(who));
    int file = open(path, O_RDONLY);
    if (read(file, text, sizeof text - 1) <= 0) FAIL("a thread that should wait has ended");
    close(file);
    return strrchr(text, ')')[2] == 'S';
}

/* A lock does not say who waits for it, so this asks the kernel. The thread is a few instructions
 * from the lock when it publishes its id. It has got there once it is seen asleep on successive
 * looks, or has been seen to use CPU between many pairs of looks. A thread that is merely kept off
 * the CPU shows neither sign, however long that lasts. */
void await_blocked(actor *who) {
    /* An emulator spends milliseconds translating those few instructions, and has locks of its own. */
    int patience = variant_is("emulated") ? 10 : 1;
    int asleep = 0, ran = 0;
    tid_of(who);
    int64_t used = cpu_time_of(who);
    while (asleep < 2 * patience && ran < 12 * patience) {
        sleep_for(50 * MICROSECOND);
        if (who->done) FAIL("a thread that should wait has not");
        asleep = is_asleep(who) ? asleep + 1 : 0;
        int64_t before = used;
        used = cpu_time_of(who);
        ran += used > before;
    }
}

static void *join(actor *who) {
    void *result;
    OK(pthread_join(who->thread, &result));
    free(who);
    return result;
}

void finish(actor *who) { CHECK(join(who) != PTHREAD_CANCELED); }
void finish_cancelled(actor *who) { CHECK(join(who) == PTHREAD_CANCELED); }

void finish_all(actor **all, int count) {
    for (int i = 0; i < count; i++) finish(all[i]);
}

void cancel(actor *who) {
    OK(pthread_cancel(who->thread));
    finish_cancelled(who);
}

static void count_interruption(int signal) {
    (void)signal;
    self->interruptions++;
}

void interrupt(actor *who) {
    OK(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = count_interruption}, NULL));
    tid_of(who);
    int before = who->interruptions;
    int result = pthread_kill(who->thread, SIGUSR1);
    CHECK(result == 0 || who->done);
    AWAIT(who->interruptions != before || who->done);
}
