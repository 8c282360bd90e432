//! The condition variable. It knows nothing of the lock, so one kind serves.
//!
//! Threads start with no savings, so only those that are given some spin.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;

use loom::thread::JoinHandle;

use super::{Condvar, Relock};
use crate::locks::{Futex, Lock};
use crate::models::{Guarded, script};
use crate::sys::clock::Deadline;
use crate::sys::{Errno, Result, cancel, futex, thread};
use crate::wait::Wait;

/// The lock's count is of tokens, which waiters wait for.
type Tokens = Guarded<Futex>;

impl Relock for Tokens {
    type Held = ();

    fn unlock_for_wait(&self) -> Result {
        self.lock.release(Wait::Park)
    }

    fn relock(&self, (): ()) -> Result {
        self.lock.acquire(Wait::Park, None)
    }
}

#[derive(Clone)]
struct Gate {
    tokens: Arc<Tokens>,
    /// Its memory outlasts the scenario, so that a late touch is loom's to report and not a crash.
    condvar: *mut Condvar,
}

impl Gate {
    fn new() -> Self {
        Self {
            tokens: Tokens::new(Wait::Park),
            condvar: Box::into_raw(Box::default()),
        }
    }

    fn with_another_lock(&self) -> Self {
        Self {
            tokens: Tokens::new(Wait::Park),
            condvar: self.condvar,
        }
    }

    fn condvar(&self) -> &Condvar {
        // SAFETY: the memory is never freed.
        unsafe { &*self.condvar }
    }

    /// From here on, any use of the condition variable that did not come before fails the model.
    fn destroy(&self) {
        assert!(!self.condvar().has_waiters());
        // SAFETY: dropping it only makes loom's check.
        unsafe { self.condvar.drop_in_place() }
    }

    /// Starts a thread that runs `body` with the lock held. The caller takes the lock for it, so
    /// whoever takes it next finds the thread waiting, and no schedules are spent on getting there.
    fn start<R: 'static>(&self, body: impl FnOnce(&Self) -> R + 'static) -> JoinHandle<R> {
        self.tokens.acquire();
        let gate = self.clone();
        loom::thread::spawn(move || {
            let outcome = body(&gate);
            gate.tokens.unlock_for_wait().unwrap();
            outcome
        })
    }

    /// Adds a token, and signals once the lock is free.
    fn admit_one(&self) {
        self.tokens.visit();
        self.condvar().signal();
    }

    fn wait(&self, deadline: Option<&Deadline>) -> Result {
        // SAFETY: the models unwind as Rust does.
        unsafe { self.condvar().wait(&*self.tokens, deadline) }
    }

    fn wait_briefly(&self) -> Result {
        self.wait(Some(&Deadline::PASSED))
    }

    fn await_token(&self) {
        while self.tokens.count.get() == 0 {
            self.wait(None).unwrap();
        }
    }

    /// With no loop, so that a return for another's signal fails the model.
    fn wait_once(&self) {
        self.wait(None).unwrap();
        self.tokens.count.set(
            self.tokens
                .count
                .get()
                .checked_sub(1)
                .expect("a spurious return"),
        );
    }

    /// Waits for a token, and then releases the other waiters.
    fn relay(&self) {
        self.await_token();
        self.condvar().broadcast();
    }

    fn be_cancelled(&self) {
        assert!(cancel::during(|| self.wait(None)).is_none());
    }

    fn tokens_left(&self) -> u32 {
        self.tokens.acquire();
        let left = self.tokens.count.get();
        self.tokens.unlock_for_wait().unwrap();
        left
    }

    /// For a script: starts a waiter, and returns once it is asleep.
    fn asleep(&self, kernel_priority: u8, body: fn(&Self)) -> JoinHandle<()> {
        let before = futex::sleepers();
        let sleeper = self.start(move |gate| {
            thread::local().kernel_priority.set(kernel_priority);
            body(gate);
        });
        await_sleepers(before + 1);
        sleeper
    }

    /// The same, for a scenario that is explored from there on.
    fn start_sleeper(&self, kernel_priority: u8, body: fn(&Self)) -> JoinHandle<()> {
        let mut sleeper = None;
        thread::unexplored(|| sleeper = Some(self.asleep(kernel_priority, body)));
        sleeper.unwrap()
    }

    fn take_token(&self) {
        self.await_token();
        self.tokens.count.set(self.tokens.count.get() - 1);
    }
}

fn explore(preemptions: usize, scenario: fn(Gate)) {
    crate::models::explore(preemptions, move || {
        // This makes the table before any thread could, which would order that thread.
        super::spin::stance(core::ptr::null());
        scenario(Gate::new());
    });
}

/// What a reading of the clock adds in a script.
const STEP: u64 = 100;

fn await_sleepers(count: usize) {
    while futex::sleepers() < count {
        thread::relax();
    }
}

fn join<R>(thread: JoinHandle<R>) -> R {
    thread.join().unwrap()
}

#[test]
fn a_signal_races_the_step_from_spinning_to_sleeping() {
    explore(4, |gate| {
        let waiter = gate.start(|gate| {
            thread::local().savings.set(10_000);
            gate.wait_once();
        });
        gate.admit_one();
        join(waiter);
    });
}

#[test]
fn each_signal_releases_a_waiter_of_its_own() {
    explore(2, |gate| {
        let waiters = [(); 2].map(|()| gate.start(Gate::wait_once));
        gate.admit_one();
        gate.admit_one();
        waiters.into_iter().for_each(join);
        gate.destroy();
    });
}

/// The signal leaves a waiter behind, and no second one makes up for it.
#[test]
fn a_late_waiter_steals_no_signal() {
    explore(2, |gate| {
        let waiters = [(); 2].map(|()| {
            gate.start(|gate| {
                gate.await_token();
                gate.condvar().broadcast();
            })
        });
        gate.admit_one();
        gate.tokens.acquire();
        thread::local().priority.set(1);
        thread::local().kernel_priority.set(1);
        let _ = gate.wait_briefly();
        gate.tokens.unlock_for_wait().unwrap();
        waiters.into_iter().for_each(join);
    });
}

#[test]
fn a_waiter_that_times_out_takes_no_signal_with_it() {
    explore(2, |gate| {
        let hurried = gate.start(Gate::wait_briefly);
        let patient = gate.start(Gate::take_token);
        gate.admit_one();
        match join(hurried) {
            Ok(()) => gate.condvar().signal(),
            Err(error) => assert_eq!(error, Errno::TIMEDOUT),
        }
        // The patient one has been signalled, whether or not it has run.
        gate.destroy();
        join(patient);
    });
}

#[test]
fn a_cancelled_waiter_takes_no_signal_with_it() {
    explore(2, |gate| {
        let doomed = gate.start(|gate| cancel::during(|| gate.wait_briefly()));
        let patient = gate.start(Gate::take_token);
        gate.admit_one();
        if join(doomed).is_some() {
            gate.condvar().signal();
        }
        join(patient);
    });
}

#[test]
fn it_may_be_freed_straight_after_a_broadcast() {
    explore(2, |gate| {
        let patient = gate.start(Gate::await_token);
        let hurried = gate.start(Gate::wait_briefly);
        gate.tokens.visit();
        gate.condvar().broadcast();
        gate.destroy();
        join(patient);
        let _ = join(hurried);
    });
}

#[test]
fn the_sleeper_that_the_kernel_ranks_first_gets_the_signal() {
    explore(2, |gate| {
        let waiters = [0, 1].map(|priority| gate.start_sleeper(priority, Gate::wait_once));
        for waiter in waiters.into_iter().rev() {
            gate.admit_one();
            join(waiter);
        }
    });
}

#[test]
fn the_oldest_gets_the_signal_while_a_newer_one_is_still_awake() {
    explore(3, |gate| {
        for waiter in [
            gate.start_sleeper(0, Gate::wait_once),
            gate.start(Gate::wait_once),
        ] {
            gate.admit_one();
            join(waiter);
        }
    });
}

/// It arrives between the grant and the wake, and the kernel prefers it.
#[test]
fn a_late_waiter_passes_on_a_wake_that_it_gets() {
    script(STEP, || {
        let gate = Gate::new();
        let waiters = [(); 2].map(|()| gate.asleep(0, Gate::relay));
        let late = Rc::new(Cell::new(None));
        futex::before_next_wake({
            let (gate, late) = (gate.clone(), Rc::clone(&late));
            move || late.set(Some(gate.asleep(1, |gate| gate.wait(None).unwrap())))
        });
        gate.admit_one();
        waiters.into_iter().chain(late.take()).for_each(join);
    });
}

/// The kernel wakes the cancelled one, for a signal that was granted to another.
#[test]
fn a_cancelled_waiter_takes_no_wake_with_it() {
    script(STEP, || {
        let gate = Gate::new();
        let waiters = [(); 2].map(|()| gate.asleep(0, Gate::relay));
        let doomed = gate.asleep(1, Gate::be_cancelled);
        gate.admit_one();
        waiters.into_iter().chain([doomed]).for_each(join);
    });
}

/// A second signal takes the cancelled one out of the queue before it has its lock back.
#[test]
fn a_cancelled_waiter_takes_no_wake_with_it_when_a_signal_removes_it() {
    script(STEP, || {
        let gate = Gate::new();
        let first = gate.asleep(0, Gate::wait_once);
        let doomed = gate.asleep(1, Gate::be_cancelled);
        let others = [(); 2].map(|()| gate.asleep(0, Gate::wait_once));
        gate.tokens.acquire();
        gate.tokens.count.set(2);
        gate.condvar().signal();
        // It now sleeps for the lock.
        await_sleepers(4);
        gate.condvar().signal();
        gate.tokens.unlock_for_wait().unwrap();
        while gate.tokens_left() > 0 {
            thread::relax();
        }
        gate.admit_one();
        others.into_iter().chain([first, doomed]).for_each(join);
    });
}

/// The signal that it was granted goes to the other waiter of that time, and not to an urgent newcomer.
#[test]
fn a_cancelled_waiters_signal_goes_to_no_latecomer() {
    explore(2, |gate| {
        let doomed = gate.start_sleeper(0, Gate::be_cancelled);
        let heir = gate.start_sleeper(0, |gate| {
            gate.wait_once();
            gate.tokens.count.set(7);
            gate.condvar().signal();
        });
        gate.tokens.acquire();
        gate.tokens.count.set(1);
        gate.condvar().signal();
        thread::unexplored(|| await_sleepers(2));
        thread::local().kernel_priority.set(1);
        gate.wait(None).unwrap();
        assert_eq!(gate.tokens.count.get(), 7);
        gate.tokens.unlock_for_wait().unwrap();
        [doomed, heir].into_iter().for_each(join);
    });
}

/// The first signaller is slow to wake its waiter, which the kernel then picks for the second.
#[test]
fn a_released_waiter_takes_no_later_signals_wake_with_it() {
    script(STEP, || {
        let gate = Gate::new();
        let first = gate.asleep(0, |gate| gate.wait(None).unwrap());
        let later = Rc::new(Cell::new(None));
        futex::before_next_wake({
            let (gate, later) = (gate.clone(), Rc::clone(&later));
            move || {
                later.set(Some([(); 2].map(|()| gate.asleep(0, Gate::relay))));
                gate.admit_one();
            }
        });
        gate.condvar().signal();
        later
            .take()
            .unwrap()
            .into_iter()
            .chain([first])
            .for_each(join);
    });
}

/// The signaller is slow to wake its lone waiter, and the kernel prefers the next one.
#[test]
fn an_urgent_newcomer_passes_on_the_wake_of_a_released_waiter() {
    let stays: fn(&Gate) = Gate::await_token;
    for newcomer in [stays, Gate::be_cancelled] {
        script(STEP, move || {
            let gate = Gate::new();
            let first = gate.asleep(0, |gate| gate.wait(None).unwrap());
            let later = Rc::new(Cell::new(None));
            futex::before_next_wake({
                let (gate, later) = (gate.clone(), Rc::clone(&later));
                move || later.set(Some(gate.asleep(1, newcomer)))
            });
            gate.condvar().signal();
            join(first);
            gate.admit_one();
            join(later.take().unwrap());
        });
    }
}

/// The first two to wake are cancelled at once, so they never help to wake the third.
#[test]
fn a_broadcast_to_a_crowd_relies_on_no_helper() {
    explore(1, |gate| {
        let doomed = [(); 2].map(|()| gate.start_sleeper(0, Gate::be_cancelled));
        let last = gate.start_sleeper(0, Gate::await_token);
        gate.tokens.visit();
        gate.condvar().broadcast();
        doomed.into_iter().chain([last]).for_each(join);
    });
}

/// The older one can afford a long spin, and the newer one none.
#[test]
fn a_spinner_falls_asleep_before_the_next_waiter() {
    script(STEP, || {
        let gate = Gate::new();
        let older = gate.start(|gate| {
            thread::local().savings.set(20_000);
            gate.wait_once();
        });
        let newer = gate.start(Gate::wait_once);
        await_sleepers(2);
        for waiter in [older, newer] {
            gate.admit_one();
            join(waiter);
        }
    });
}

#[test]
fn the_woken_waiter_may_free_it() {
    explore(4, |gate| {
        let waiter = gate.start(|gate| {
            gate.await_token();
            gate.destroy();
        });
        gate.admit_one();
        join(waiter);
    });
}

/// POSIX asks waiters to use one mutex, but glibc does not mind.
#[test]
fn waiters_with_different_locks_race_to_arrive() {
    explore(2, |gate| {
        let stranger = gate.with_another_lock();
        let waiters = [&gate, &stranger].map(|gate| gate.start(Gate::await_token));
        gate.tokens.visit();
        stranger.tokens.visit();
        gate.condvar().broadcast();
        waiters.into_iter().for_each(join);
    });
}
