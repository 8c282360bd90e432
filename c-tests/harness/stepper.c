#include "stepper.h"

#ifdef __x86_64__
#include <linux/futex.h>
#include <semaphore.h>
#include <setjmp.h>
#include <sys/syscall.h>
#include <ucontext.h>

enum { TRAP_FLAG = 0x100 };
#define SYSCALL "\x0f\x05"

static int steps_left;
static enum { ARRIVING, FALLING_ASLEEP, COUNTING } stage;
static bool stops_at_any_sleep;
static bool follows_an_effect;
static atomic_bool may_go_further, jumps;
static sem_t stopped, resumed;
static sigjmp_buf landing;

__attribute__((constructor)) static void make_semaphores(void) {
    OK(sem_init(&stopped, 0, 0));
    OK(sem_init(&resumed, 0, 0));
}

static void take(sem_t *semaphore) { OK(TEMP_FAILURE_RETRY(sem_wait(semaphore))); }

static void stop(bool is_last) {
    steps_left = -1;
    may_go_further = !is_last;
    OK(sem_post(&stopped));
    take(&resumed);
}

static bool is_about_to_sleep(const greg_t *registers) {
    int op = registers[REG_RSI] & FUTEX_CMD_MASK;
    return memcmp((void *)registers[REG_RIP], SYSCALL, 2) == 0 && registers[REG_RAX] == SYS_futex &&
           (op == FUTEX_WAIT || op == FUTEX_WAIT_BITSET) &&
           (stops_at_any_sleep || registers[REG_R10] == 0);
}

/* Whether this is a system call, an atomic instruction, or a store that is not to the stack. */
static bool has_an_effect(const unsigned char *code) {
    enum { LOCK = 0xf0, SIXTEEN_BITS = 0x66, REX = 0x40, REX_B = 1, STACK_POINTER = 4 };
    if (*code == SIXTEEN_BITS) code++;
    if (*code == LOCK || memcmp(code, SYSCALL, 2) == 0) return true;
    int rex = (*code & 0xf0) == REX ? *code++ : 0;
    bool moves_or_exchanges = memchr("\x86\x87\x88\x89\xc6\xc7", code[0], 6);
    if (!moves_or_exchanges || code[1] >> 6 == 3) return false;
    return (rex & REX_B) || (code[1] & 7) != STACK_POINTER || (code[2] & 7) != STACK_POINTER;
}

static void on_trap(int signal, siginfo_t *info, void *context) {
    (void)signal, (void)info;
    greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;
    bool is_last = is_about_to_sleep(registers);
    if (stage == ARRIVING) {
        if (is_last) stage = FALLING_ASLEEP, OK(sem_post(&stopped));
        return;
    }
    if (stage == FALLING_ASLEEP) {
        stage = COUNTING;
        OK(sem_post(&stopped));
        take(&resumed);
    }
    bool is_a_step = follows_an_effect;
    follows_an_effect = has_an_effect((void *)registers[REG_RIP]);
    is_a_step |= follows_an_effect;
    if (!is_last && !(is_a_step && steps_left-- == 0)) return;
    registers[REG_EFL] &= ~TRAP_FLAG;
    stop(is_last);
    if (atomic_exchange(&jumps, false)) siglongjmp(landing, 1);
}

static void run(int step, action *call, void *argument) {
    OK(sigaction(SIGTRAP, &(struct sigaction){.sa_sigaction = on_trap, .sa_flags = SA_SIGINFO}, NULL));
    steps_left = step;
    follows_an_effect = false;
    if (sigsetjmp(landing, true) != 0) return;
    __builtin_ia32_writeeflags_u64(__builtin_ia32_readeflags_u64() | TRAP_FLAG);
    call(argument);
    __builtin_ia32_writeeflags_u64(__builtin_ia32_readeflags_u64() & ~TRAP_FLAG);
    if (steps_left >= 0) stop(true);
    jumps = false;
}

void run_stopping_at(int step, action *call, void *argument) {
    stage = COUNTING;
    stops_at_any_sleep = false;
    run(step, call, argument);
}

void run_waiter_stopping_at(int step, bool after_a_wake, action *call, void *argument) {
    stage = after_a_wake ? ARRIVING : COUNTING;
    stops_at_any_sleep = true;
    run(step, call, argument);
}

bool await_stop(void) {
    take(&stopped);
    return may_go_further;
}

void resume(void) { OK(sem_post(&resumed)); }

void resume_by_jump(void) {
    jumps = true;
    resume();
}

#endif
