/* Steps and checks on a condition variable that many cases share. */
#include "subject.h"

int cond_wait_within(cond_t *cond, mutex_t *mutex, int64_t nanoseconds) {
    struct timespec deadline = after(CLOCK_MONOTONIC, nanoseconds);
    int result = cond_wait_until(cond, mutex, CLOCK_MONOTONIC, &deadline);
    if (result == ETIMEDOUT) CHECK(has_passed(CLOCK_MONOTONIC, deadline));
    return result;
}

static void leave(void *argument) {
    struct gate *gate = argument;
    gate->waiting--;
    OK(mutex_unlock(gate->mutex));
}

static void wait_for_token(struct gate *gate, bool timed) {
    OK(mutex_lock(gate->mutex));
    gate->waiting++;
    pthread_cleanup_push(leave, gate);
    while (gate->tokens == 0)
        OK(timed ? cond_wait_within(gate->cond, gate->mutex, HOUR)
                 : cond_wait(gate->cond, gate->mutex));
    gate->tokens--;
    pthread_cleanup_pop(true);
}

void wait_at(void *gate) { wait_for_token(gate, false); }
void wait_at_timed(void *gate) { wait_for_token(gate, true); }

static int waiting_at(struct gate *gate) {
    OK(mutex_lock(gate->mutex));
    int waiting = gate->waiting;
    OK(mutex_unlock(gate->mutex));
    return waiting;
}

void await_waiting(struct gate *gate, int count) { AWAIT(waiting_at(gate) == count); }

void admit(struct gate *gate, int count) {
    OK(mutex_lock(gate->mutex));
    gate->tokens += count;
    OK(count == 1 ? cond_signal(gate->cond) : cond_broadcast(gate->cond));
    OK(mutex_unlock(gate->mutex));
}

void check_wakes(mutex_t *mutex, cond_t *cond) {
    struct gate gate = {.mutex = mutex, .cond = cond};
    actor *waiters[] = {start(wait_at, &gate), start(wait_at_timed, &gate), start(wait_at, &gate)};
    await_waiting(&gate, 3);
    admit(&gate, 1);
    await_waiting(&gate, 2);
    admit(&gate, 2);
    finish_all(waiters, 3);
}
