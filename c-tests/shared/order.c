/* Who is served next. */
#include "subject.h"

static mutex_t mutex;

static void check_order(void (*meanwhile)(mutex_t *, actor *)) {
    mutex_init(&mutex, NORMAL);
    OK(mutex_lock(&mutex));
    check_arrival_order(&mutex, meanwhile);
}

CASE(waiters_are_served_as_they_arrived, .when = "first-come") { check_order(NULL); }

static void give_up(mutex_t *held, actor *first) {
    (void)first;
    finish(start(time_out_on, held));
}

CASE(waiters_who_leave_disturb_nobody, .when = "first-come") { check_order(give_up); }

static void interrupt_first(mutex_t *held, actor *first) {
    (void)held;
    interrupt(first);
}

CASE(a_signal_costs_no_place, .when = "first-come") { check_order(interrupt_first); }

/* The queue straddles the point where a 16-bit counter wraps. */
CASE(order_holds_as_counters_wrap, .when = "first-come") {
    mutex_init(&mutex, NORMAL);
    for (int i = 0; i < UINT16_MAX - 2; i++) pass_through(&mutex);
    OK(mutex_lock(&mutex));
    check_arrival_order(&mutex, NULL);
}

static int turns;

static void take_turn(void *place) {
    OK(mutex_lock(&mutex));
    EXPECT(turns++, (intptr_t)place);
    OK(mutex_unlock(&mutex));
}

CASE(three_waiters_are_served_as_they_arrived, .when = "composite") {
    actor *waiters[3];
    mutex_init(&mutex, NORMAL);
    OK(mutex_lock(&mutex));
    for (intptr_t i = 0; i < COUNT(waiters); i++) {
        give_up(&mutex, NULL);
        waiters[i] = start_blocked(take_turn, (void *)i);
    }
    OK(mutex_unlock(&mutex));
    take_turn((void *)COUNT(waiters));
    finish_all(waiters, COUNT(waiters));
}

static bool served;

static void visit(void *unused) {
    (void)unused;
    OK(mutex_lock(&mutex));
    served = true;
    OK(mutex_unlock(&mutex));
}

static actor *start_visitor(void) {
    mutex_init(&mutex, NORMAL);
    OK(mutex_lock(&mutex));
    return start_blocked(visit, NULL);
}

CASE(try_does_not_overtake, .when = "first-come") {
    actor *visitor = start_visitor();
    OK(mutex_unlock(&mutex));
    AWAIT(mutex_try(&mutex) == 0);
    CHECK(served);
    finish(visitor);
}

/* The hog lets go only for an instant, and only while the visitor is known to be waiting. How often
 * it may overtake depends on how soon the visitor gets a CPU, so the models put a number on that. */
CASE(a_visitor_gets_past_a_hog, .when = "adaptive") {
    actor *visitor = start_visitor();
    while (!served) {
        await_blocked(visitor);
        OK(mutex_unlock(&mutex));
        OK(mutex_lock(&mutex));
    }
    finish(visitor);
}
