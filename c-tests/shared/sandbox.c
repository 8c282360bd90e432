/* Locks under a seccomp filter that refuses calls which they would like to make. */
#include "subject.h"

#include <linux/filter.h>
#include <linux/futex.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#define NO_SECCOMP "qemu-user has no seccomp"

#define LOAD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))

/* Fails `call` in every thread if its second argument, under `mask`, equals `value`. */
static void refuse(int call, unsigned mask, unsigned value, int error) {
    struct sock_filter filter[] = {
        LOAD(nr),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 4),
        LOAD(args[1]),
        BPF_STMT(BPF_ALU | BPF_AND | BPF_K, mask),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, value, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | error),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {COUNT(filter), filter};
    OK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
    if (syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_TSYNC, &program) != 0)
        skip("seccomp filters are not available");
}

static mutex_t mutex;
static cond_t cond = COND_INITIALIZER;
static struct guarded data;

static void forbid_membarrier(void) {
    refuse(SYS_membarrier, 0, 0, EPERM);
    CHECK(syscall(SYS_membarrier, 0, 0, 0) == -1 && errno == EPERM);
}

static void contend(int thread) {
    (void)thread;
    mutex_lock_somehow(&mutex);
    work_on(&data);
    if (random_below(64) == 0) sleep_for(100 * MICROSECOND);
    OK(mutex_unlock(&mutex));
}

static void check_works(void (*step)(int)) {
    mutex_init(&mutex, NORMAL);
    long steps = stress(6, step);
    EXPECT(data.count, steps);
    check_usable(&mutex);
    check_wakes(&mutex, &cond);
}

CASE(membarrier_forbidden_from_the_start, .when = "parks default-wait",
     .needs_hardware = NO_SECCOMP, .early = forbid_membarrier) {
    check_works(contend);
}

static void contend_and_forbid(int thread) {
    static int steps;
    if (thread == 0 && ++steps == 3) forbid_membarrier();
    contend(thread);
}

CASE(membarrier_forbidden_in_mid_run, .when = "parks default-wait", .needs_hardware = NO_SECCOMP) {
    /* Gives the lock the chance to rely on the call first. */
    mutex_init(&mutex, NORMAL);
    check_usable(&mutex);
    check_works(contend_and_forbid);
}

static void forbid_pi_futexes(void) {
    refuse(SYS_futex, FUTEX_CMD_MASK, FUTEX_LOCK_PI, ENOSYS);
    refuse(SYS_futex, FUTEX_CMD_MASK, FUTEX_LOCK_PI2, ENOSYS);
}

/* A program does not expect a plain mutex to fail. */
CASE(the_drop_in_does_without_pi_futexes, .when = "drop-in pi", .needs_hardware = NO_SECCOMP) {
    forbid_pi_futexes();
    check_works(contend);
}

CASE(a_kernel_without_pi_futexes, .when = "library pi", .needs_hardware = NO_SECCOMP) {
    forbid_pi_futexes();
    mutex_init(&mutex, NORMAL);
    actor *holder = start_holder(&mutex);
    EXPECT(mutex_lock(&mutex), ENOTSUP);
    EXPECT(mutex_lock_within(&mutex, HOUR), ENOTSUP);
    finish_holder(holder);
    pass_through(&mutex);
}

/* Before Linux 5.14, a PI futex could time out by the real-time clock only. */
CASE(a_kernel_without_monotonic_pi_futexes, .when = "pi", .needs_hardware = NO_SECCOMP) {
    refuse(SYS_futex, FUTEX_CMD_MASK, FUTEX_LOCK_PI2, ENOSYS);
    mutex_init(&mutex, NORMAL);
    actor *holder = start_holder(&mutex);
    time_out_on(&mutex);
    actor *waiter = start_blocked(pass_through_timed, &mutex);
    finish_holder(holder);
    finish(waiter);
}
