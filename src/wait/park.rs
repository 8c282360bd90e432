//! Solaris's `setpark`, `park` and `unpark`, on a futex.
//!
//! A thread cannot sleep while it holds a guard, so there is a gap between joining a queue and
//! parking in which it may be unparked. `setpark`, called before the gap, makes that unpark count.

use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::clock::Deadline;
use crate::sys::{Result, futex};

const RUNNING: u32 = 0;
/// Between `setpark` and `unpark`.
const PARKING: u32 = 1;

/// One thread's place to sleep.
#[derive(Default)]
pub struct Parker(AtomicU32);

impl Parker {
    /// Announces that this thread is about to park. Call it before any waker can find the parker.
    pub fn setpark(&self) {
        self.0.store(PARKING, Relaxed);
    }

    /// Sleeps until there has been an `unpark` since `setpark`, or until `deadline`.
    pub fn park(&self, deadline: Option<&Deadline>) -> Result {
        // Acquire pairs with the Release in `unpark`.
        while self.0.load(Acquire) == PARKING {
            futex::wait(&self.0, PARKING, deadline)?;
        }
        Ok(())
    }

    /// Ends the thread's park, present or coming. The parker may be gone as soon as it is stored to.
    pub fn unpark(&self) {
        let word = &raw const self.0;
        self.0.store(RUNNING, Release);
        futex::wake_one(word);
    }
}
