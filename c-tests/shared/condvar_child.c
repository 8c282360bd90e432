/* A condition variable in a forked child, whose parent has threads waiting on it. */
#include "subject.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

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

#define ALLOW(call) \
    BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1), BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)

/* Writing and exiting are for the case's own verdict. */
static void die_of_other_system_calls(void) {
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        ALLOW(SYS_futex), ALLOW(SYS_clock_gettime), ALLOW(SYS_write), ALLOW(SYS_exit_group),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
    };
    OK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
    OK(syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_TSYNC,
               &(struct sock_fprog){COUNT(filter), filter}));
}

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
