//! Test-and-set that gives up the processor after each failure.
//!
//! A preempted holder gets to run again without the waiters burning their time slices first. They
//! stay runnable, though, so each costs a context switch every time round, and there is no order.

use super::flag::{Flag, FlagLock, Retry};
use crate::sys::clock::Deadline;
use crate::sys::{Result, thread};
use crate::wait::yield_until;

pub type Yield = FlagLock<GiveWay>;

#[derive(Default)]
pub struct GiveWay;

impl Retry for GiveWay {
    #[cold]
    fn retry(flag: &Flag, deadline: Option<&Deadline>) -> Result {
        thread::yield_now();
        yield_until(deadline, || flag.test_and_set())
    }
}
