/* A condition variable in a forked child, whose parent has threads waiting on it. */
#include "subject.h"

#include <sys/prctl.h>

static mutex_t mutex;
static cond_t cond = COND_INITIALIZER;
static struct gate gate = {.mutex = &mutex, .cond = &cond};

static void fork_beside_sleepers(void (*child)(void)) {
    mutex_init(&mutex, NORMAL);
    actor *sleepers[] = {start_blocked(wait_at, &gate), start_blocked(wait_at, &gate)};
    finish_child(start_child(child));
    admit(&gate, COUNT(sleepers));
    finish_all(sleepers, COUNT(sleepers));
}

static void destroy(void) { OK(cond_destroy(&cond)); }

CASE(has_no_waiters_there, .when = "adaptive") { fork_beside_sleepers(destroy); }

enum { WORKERS = 3, JOBS = 300 };
static cond_t emptied = COND_INITIALIZER;
static atomic_bool is_confined;

/* It never ends, since that takes system calls. */
static void work(void *unused) {
    (void)unused;
    while (!is_confined) {}
    for (;;) {
        wait_at(&gate);
        OK(cond_signal(&emptied));
    }
}

static void run_a_pool_confined(void) {
    for (int i = 0; i < WORKERS; i++) tid_of(start(work, NULL));
    die_of_other_system_calls();
    is_confined = true;
    for (int job = 0; job < JOBS; job++) {
        admit(&gate, 1 + job % WORKERS);
        OK(mutex_lock(&mutex));
        while (gate.tokens > 0) OK(cond_wait(&emptied, &mutex));
        int result = cond_wait_within(&emptied, &mutex, job % 10 == 0 ? 100 * MICROSECOND : 0);
        CHECK(result == 0 || result == ETIMEDOUT);
        OK(mutex_unlock(&mutex));
    }
}

CASE(needs_only_the_futex_and_the_clock, .when = "adaptive",
     .needs_hardware = "qemu-user has no seccomp") {
    if (prctl(PR_GET_SECCOMP) < 0) skip("seccomp filters are not available");
    fork_beside_sleepers(run_a_pool_confined);
}
