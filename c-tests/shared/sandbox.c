/* Locks under a seccomp filter that refuses, or answers falsely, the calls that they make. */
#include "subject.h"

#include <elf.h>
#include <linux/filter.h>
#include <linux/futex.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#define NO_SECCOMP "qemu-user has no seccomp"

#define LOAD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))

/* Gives `verdict` on `call`, in every thread, if the argument at `index`, under `mask`, is `value`. */
static void intercept(int call, int index, unsigned mask, unsigned value, unsigned verdict) {
    struct sock_filter filter[] = {
        LOAD(nr),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 4),
        LOAD(args[index]),
        BPF_STMT(BPF_ALU | BPF_AND | BPF_K, mask),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, value, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, verdict),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {COUNT(filter), filter};
    OK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
    if (syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_TSYNC, &program) != 0)
        skip("seccomp filters are not available");
}

static void refuse_futex(unsigned operation) {
    intercept(SYS_futex, 1, FUTEX_CMD_MASK, operation, SECCOMP_RET_ERRNO | ENOSYS);
}

static mutex_t mutex;
static cond_t cond = COND_INITIALIZER;
static struct guarded data;

static void contend(int thread) {
    (void)thread;
    mutex_lock_somehow(&mutex);
    work_on(&data);
    if (random_below(64) == 0) sleep_for(100 * MICROSECOND);
    OK(mutex_unlock(&mutex));
}

static void check_works(void) {
    mutex_init(&mutex, NORMAL);
    long steps = stress(6, contend);
    EXPECT(data.count, steps);
    check_usable(&mutex);
    check_wakes(&mutex, &cond);
}

/* Waiters yield by their policy, and when another thread is slow to link itself or drop a guard. */
CASE(yielding_forbidden, .when = "lockwork !spins", .needs_hardware = NO_SECCOMP) {
    intercept(SYS_sched_yield, 0, 0, 0, SECCOMP_RET_ERRNO | EPERM);
    CHECK(syscall(SYS_sched_yield) == -1 && errno == EPERM);
    check_works();
}

/* With no vDSO to be found, the locks ask for the time by a system call, which a case can answer.
 * glibc has found the vDSO already, so the case's own clock stays true. */
static void hide_the_vdso(void) {
    extern long *__libc_stack_end;
    /* The first stack holds a count, the arguments, the environment and the auxiliary vector. */
    long *word = __libc_stack_end + *__libc_stack_end + 2;
    while (*word++) {}
    for (; *word != AT_NULL; word += 2)
        if (*word == AT_SYSINFO_EHDR) *word = AT_IGNORE;
}

static atomic_long readings;
static int seconds_lost_each_reading;

static void tell_the_time(int signal, siginfo_t *info, void *context) {
    (void)signal, (void)info;
    mcontext_t *machine = &((ucontext_t *)context)->uc_mcontext;
#ifdef __x86_64__
    struct timespec *time = (void *)machine->gregs[REG_RSI];
    machine->gregs[REG_RAX] = 0;
#else
    struct timespec *time = (void *)machine->regs[1];
    machine->regs[0] = 0;
#endif
    /* The time stays within the first hour, so that no deadline of an hour passes. */
    *time = (struct timespec){3000 - readings++ * seconds_lost_each_reading % 3000, 0};
}

static bool has_stopped_running(actor *who) {
    int64_t used = cpu_time_of(who);
    sleep_for(5 * MILLISECOND);
    return cpu_time_of(who) == used;
}

static void check_waiters_get_through(void) {
    OK(sigaction(SIGSYS, &(struct sigaction){.sa_sigaction = tell_the_time, .sa_flags = SA_SIGINFO}, NULL));
    intercept(SYS_clock_gettime, 0, ~0u, CLOCK_MONOTONIC, SECCOMP_RET_TRAP);
    now(CLOCK_MONOTONIC);
    if (readings > 0) skip("this machine's clock needs a system call");

    /* Five fill `composite`'s queue, and leave some to back off. */
    actor *waiters[5];
    int count = scaled(COUNT(waiters), 2, 2);
    mutex_init(&mutex, NORMAL);
    OK(mutex_lock(&mutex));
    for (int i = 0; i < count; i++)
        waiters[i] = start_blocked(i == 1 ? pass_through_timed : pass_through, &mutex);
    if (variant_is("parks"))
        for (int i = 0; i < count; i++) AWAIT(has_stopped_running(waiters[i]));
    OK(mutex_unlock(&mutex));
    finish_all(waiters, count);
    if (variant_is("mcs") || variant_is("backoff")) CHECK(readings > 0);
}

CASE(time_stands_still, .when = "lockwork default-wait", .needs_hardware = NO_SECCOMP,
     .early = hide_the_vdso) {
    check_waiters_get_through();
}

CASE(time_jumps, .when = "lockwork default-wait", .needs_hardware = NO_SECCOMP,
     .early = hide_the_vdso) {
    seconds_lost_each_reading = 1;
    check_waiters_get_through();
}

static void forbid_pi_futexes(void) {
    refuse_futex(FUTEX_LOCK_PI);
    refuse_futex(FUTEX_LOCK_PI2);
}

/* A program does not expect a plain mutex to fail. */
CASE(the_drop_in_does_without_pi_futexes, .when = "drop-in pi", .needs_hardware = NO_SECCOMP) {
    forbid_pi_futexes();
    check_works();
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
    refuse_futex(FUTEX_LOCK_PI2);
    mutex_init(&mutex, NORMAL);
    actor *holder = start_holder(&mutex);
    time_out_on(&mutex);
    actor *waiter = start_blocked(pass_through_timed, &mutex);
    finish_holder(holder);
    finish(waiter);
}
