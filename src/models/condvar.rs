//! The condition variable. It knows nothing of the lock, so one kind serves.

use std::sync::Arc;

use super::{Guarded, explore};
use crate::condvar::{Condvar, Relock};
use crate::locks::{Futex, Lock};
use crate::sys::clock::Deadline;
use crate::sys::{Errno, Result};
use crate::wait::Wait;

/// One wait on the condition variable.
type WaitOnce<'a> = &'a dyn Fn(Option<&Deadline>) -> Result;

type Shared = Guarded<Futex>;

impl Relock for Shared {
    type Held = ();

    fn unlock_for_wait(&self) -> Result {
        self.lock.release(self.wait)
    }

    fn relock(&self, (): ()) -> Result {
        self.lock.acquire(self.wait, None)
    }
}

/// Starts a thread that runs `body` with the lock held.
fn spawn(
    shared: &Arc<Shared>,
    condvar: *const Condvar,
    body: fn(&Shared, WaitOnce) -> Result,
) -> loom::thread::JoinHandle<Result> {
    let shared = Arc::clone(shared);
    loom::thread::spawn(move || {
        shared.acquire();
        // SAFETY: cancellation is not modelled, and each scenario keeps `condvar` while it is needed.
        let outcome = body(&shared, &|deadline| unsafe {
            (*condvar).wait(&*shared, deadline)
        });
        shared.unlock_for_wait().and(outcome)
    })
}

fn until_counted(shared: &Shared, wait: &dyn Fn(Option<&Deadline>) -> Result) -> Result {
    while shared.count.get() == 0 {
        wait(None)?;
    }
    Ok(())
}

fn once_in_a_hurry(shared: &Shared, wait: &dyn Fn(Option<&Deadline>) -> Result) -> Result {
    match shared.count.get() {
        0 => wait(Some(&Deadline::PASSED)),
        _ => Err(Errno::TIMEDOUT),
    }
}

#[test]
fn a_waiter_that_times_out_takes_no_signal_with_it() {
    explore(2, || {
        let (shared, condvar) = (Shared::new(Wait::Park), Condvar::default());
        let [hurried, patient] =
            [once_in_a_hurry, until_counted].map(|body| spawn(&shared, &condvar, body));
        shared.visit();
        condvar.signal();
        // Only if the hurried waiter reports the signal may the patient one need another.
        if hurried.join().unwrap().is_ok() {
            condvar.signal();
        }
        patient.join().unwrap().unwrap();
        assert!(!condvar.has_waiters());
    });
}

#[test]
fn it_may_be_freed_straight_after_a_broadcast() {
    explore(2, || {
        let (shared, condvar) = (
            Shared::new(Wait::Park),
            Box::into_raw(Box::<Condvar>::default()),
        );
        let waiters = [until_counted, once_in_a_hurry].map(|body| spawn(&shared, condvar, body));
        shared.visit();
        // SAFETY: with the count set, no thread starts another wait. The memory stays, so that a
        // late touch is loom's to report and not a crash.
        unsafe {
            (*condvar).broadcast();
            condvar.drop_in_place();
        }
        let [patient, _hurried] = waiters.map(|waiter| waiter.join().unwrap());
        assert_eq!(patient, Ok(()));
    });
}
