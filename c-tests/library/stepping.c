/* Races whose window is an instruction wide, opened on purpose. With the processor's trap flag
 * set, a thread stops after each instruction of a call, and a case chooses what happens there. */
#include "subject.h"

#ifdef __x86_64__
#include <sys/mman.h>
#include <ucontext.h>

enum { TRAP_FLAG = 0x100, MOST_STEPS = 300, MOST_ROUNDS = 130 };

/* Called with the number of instructions so far. Returns whether to go on stepping. */
static bool (*at_each_step)(int step);
static int steps;
static bool before_system_call;

static void on_trap(int signal, siginfo_t *info, void *context) {
    (void)signal, (void)info;
    greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;
    before_system_call = memcmp((void *)registers[REG_RIP], "\x0f\x05", 2) == 0;
    if (!at_each_step(steps) || ++steps == MOST_STEPS) registers[REG_EFL] &= ~TRAP_FLAG;
}

static int step_through(int (*call)(lock_t *), lock_t *lock, bool (*callback)(int)) {
    OK(sigaction(SIGTRAP, &(struct sigaction){.sa_sigaction = on_trap, .sa_flags = SA_SIGINFO}, NULL));
    at_each_step = callback;
    steps = 0;
    __builtin_ia32_writeeflags_u64(__builtin_ia32_readeflags_u64() | TRAP_FLAG);
    int result = call(lock);
    __builtin_ia32_writeeflags_u64(__builtin_ia32_readeflags_u64() & ~TRAP_FLAG);
    return result;
}

static lock_t *doomed;
static actor *heir;

static void inherit_and_unmap(void *by_trying) {
    if (by_trying)
        while (lock_try_acquire(doomed) != 0) sleep_for(MICROSECOND);
    else
        OK(lock_acquire(doomed));
    OK(lock_release(doomed));
    OK(mprotect(doomed, page_size(), PROT_NONE));
}

/* The signal wakes a parked heir early, as a stray futex wake could. */
static bool let_the_heir_run(int step) {
    (void)step;
    pthread_kill(thread_of(heir), SIGUSR1);
    sleep_for(30 * MICROSECOND);
    return !is_done(heir);
}

static void release_slowly(int type, void *by_trying) {
    doomed = map_private(page_size());
    mutex_init(doomed, type);
    OK(lock_acquire(doomed));
    heir = start_blocked(inherit_and_unmap, by_trying);
    interrupt(heir);
    OK(step_through(lock_release, doomed, let_the_heir_run));
    CHECK(steps > 0);
    finish(heir);
}

CASE(release_touches_nothing_after_freeing_the_lock) { release_slowly(ERRORCHECK, "by trying"); }
CASE(release_touches_nothing_after_handing_over) { release_slowly(NORMAL, NULL); }

static lock_t lock;
static int chosen_step;
static atomic_bool stopped, resumed;

/* Resumes after a while in any case: the other side may rightly be waiting for this one. */
static bool stop_at_the_chosen_step(int step) {
    if (step < chosen_step && !before_system_call) return true;
    stopped = true;
    for (int i = 0; i < 3 && !resumed; i++) sleep_for(30 * MICROSECOND);
    return false;
}

static void arrive_and_stop(void *unused) {
    (void)unused;
    OK(step_through(lock_acquire, &lock, stop_at_the_chosen_step));
    OK(lock_release(&lock));
}

/* Among these steps is the one at which an mcs waiter has swapped the tail and not linked itself,
 * and the one at which a waiter has decided to sleep and not yet told the kernel. */
CASE(a_release_at_each_step_of_an_arrival, .when = "default-wait") {
    mutex_init(&lock, NORMAL);
    check_usable(&lock);
    for (chosen_step = 0; chosen_step < MOST_ROUNDS && !before_system_call; chosen_step++) {
        stopped = resumed = false;
        OK(lock_acquire(&lock));
        actor *arriving = start(arrive_and_stop, NULL);
        AWAIT(stopped);
        OK(lock_release(&lock));
        resumed = true;
        finish(arriving);
    }
    OK(lock_destroy(&lock));
}

static void release_and_reuse(void) {
    OK(lock_release(&lock));
    pass_through(&lock);
    OK(lock_try_acquire(&lock));
}

static atomic_int forks_wanted, forks_done;

static bool have_the_holder_fork(int step) {
    forks_wanted = step + 1;
    AWAIT(forks_done > step);
    return true;
}

static int acquire_briefly(lock_t *held) { return mutex_lock_within(held, 0); }

static void give_up_slowly(void *unused) {
    (void)unused;
    EXPECT(step_through(acquire_briefly, &lock, have_the_holder_fork), ETIMEDOUT);
}

/* The child may find an internal guard held, or a queue half linked, by a thread that it lacks. */
CASE(a_fork_at_each_step_of_an_arrival, .when = "default-wait") {
    mutex_init(&lock, NORMAL);
    OK(lock_acquire(&lock));
    actor *arriving = start(give_up_slowly, NULL);
    for (;;) {
        AWAIT(forks_wanted > forks_done || is_done(arriving));
        if (forks_wanted == forks_done) break;
        finish_child(start_child(release_and_reuse));
        forks_done++;
    }
    finish(arriving);
    CHECK(forks_done > 0);
}

#else

CASE(single_stepping, .when = "adaptive") { skip("only x86-64 lets a program single-step itself"); }

#endif
