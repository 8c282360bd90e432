//! The condition variable. It knows nothing of the lock, so one kind serves.
//!
//! loom seldom runs a spinner while another thread can run. So the scenarios that are about several
//! sleepers forbid spinning.

use std::sync::Arc;

use loom::thread::JoinHandle;

use super::Guarded;
use crate::condvar::{Condvar, Relock, forbid_spinning, rooms_booked};
use crate::locks::{Futex, Lock};
use crate::sys::clock::Deadline;
use crate::sys::{Errno, Result, cancel};
use crate::wait::Wait;

/// The lock's count is of tokens, which waiters wait for.
type Tokens = Guarded<Futex>;

impl Relock for Tokens {
    type Held = ();

    fn unlock_for_wait(&self) -> Result {
        self.lock.release(self.wait)
    }

    fn relock(&self, (): ()) -> Result {
        self.lock.acquire(self.wait, None)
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

    fn take_token(&self) {
        self.await_token();
        self.tokens.count.set(self.tokens.count.get() - 1);
    }
}

fn explore(preemptions: usize, scenario: fn(Gate)) {
    super::explore(preemptions, move || {
        // This makes the table before any thread could, which would order that thread.
        rooms_booked();
        scenario(Gate::new());
        assert_eq!(rooms_booked(), 0, "an idle condition variable has a room");
    });
}

fn join<R>(thread: JoinHandle<R>) -> R {
    thread.join().unwrap()
}

#[test]
fn a_signal_races_the_step_from_spinning_to_sleeping() {
    explore(4, |gate| {
        let waiter = gate.start(|gate| {
            gate.wait(None).unwrap();
            assert_eq!(gate.tokens.count.get(), 1, "a spurious return");
        });
        gate.admit_one();
        join(waiter);
    });
}

#[test]
fn each_signal_releases_a_waiter_of_its_own() {
    explore(2, |gate| {
        let waiters = [(); 2].map(|()| gate.start(Gate::take_token));
        gate.admit_one();
        gate.admit_one();
        waiters.into_iter().for_each(join);
        gate.destroy();
    });
}

/// The signal may leave the room open, and no second one makes up for it.
#[test]
fn a_late_waiter_steals_no_signal() {
    explore(2, |gate| {
        forbid_spinning();
        let waiters = [(); 2].map(|()| {
            gate.start(|gate| {
                gate.await_token();
                gate.condvar().broadcast();
            })
        });
        gate.admit_one();
        gate.tokens.acquire();
        let _ = gate.wait_briefly();
        gate.tokens.unlock_for_wait().unwrap();
        waiters.into_iter().for_each(join);
    });
}

#[test]
fn a_waiter_that_times_out_takes_no_signal_with_it() {
    explore(2, |gate| {
        forbid_spinning();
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
        forbid_spinning();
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

/// The first two to wake are cancelled at once, so they never help to wake the third.
#[test]
fn a_broadcast_to_a_crowd_relies_on_no_helper() {
    explore(1, |gate| {
        forbid_spinning();
        let doomed = [(); 2].map(|()| gate.start(|gate| _ = cancel::during(|| gate.wait(None))));
        let last = gate.start(Gate::await_token);
        gate.tokens.visit();
        gate.condvar().broadcast();
        doomed.into_iter().for_each(join);
        join(last);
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

/// A signaller and a waiter each read a booking just before its room is let to another gate.
#[test]
fn a_room_may_be_booked_again_under_a_latecomer() {
    explore(2, |gate| {
        forbid_spinning();
        let other = Gate::new();
        let mover = gate.start({
            let other = other.clone();
            move |gate| {
                let _ = gate.wait_briefly();
                other.tokens.acquire();
                other.take_token();
                other.tokens.unlock_for_wait().unwrap();
            }
        });
        let stranger = gate.with_another_lock();
        let latecomer = stranger.start(Gate::take_token);
        gate.condvar().signal();
        other.admit_one();
        join(mover);
        stranger.admit_one();
        join(latecomer);
    });
}

/// POSIX asks waiters to use one mutex, but glibc does not mind.
#[test]
fn waiters_with_different_locks_race_to_book() {
    explore(2, |gate| {
        let stranger = gate.with_another_lock();
        let waiters = [&gate, &stranger].map(|gate| gate.start(Gate::await_token));
        gate.tokens.visit();
        stranger.tokens.visit();
        gate.condvar().broadcast();
        waiters.into_iter().for_each(join);
    });
}

/// The models have two rooms. The last waiter must get its signal, and not its room-mate alone.
#[test]
fn more_condition_variables_than_rooms() {
    explore(2, |gate| {
        forbid_spinning();
        let gates = [gate, Gate::new(), Gate::new()];
        let waiters = gates.each_ref().map(|gate| {
            let waiter = gate.start(Gate::take_token);
            gate.tokens.acquire();
            gate.tokens.unlock_for_wait().unwrap();
            waiter
        });
        for (gate, waiter) in gates.iter().zip(waiters).rev() {
            gate.admit_one();
            join(waiter);
        }
    });
}
