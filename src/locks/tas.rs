//! Test-and-set: the simplest lock there is.
//!
//! A waiter writes the flag over and over until it finds that it was clear. There is no order, and
//! every attempt takes the cache line away from the holder and from the other waiters.

use super::flag::{Flag, FlagLock, Retry};
use crate::sys::clock::Deadline;
use crate::sys::{Result, thread};
use crate::wait::spin_until;

pub type Tas = FlagLock<KeepWriting>;

#[derive(Default)]
pub struct KeepWriting;

impl Retry for KeepWriting {
    #[cold]
    fn retry(flag: &Flag, deadline: Option<&Deadline>) -> Result {
        // With the pause in `spin_until`, this leaves the holder time to fetch the line back and release.
        let attempt = || {
            thread::relax();
            flag.test_and_set()
        };
        spin_until(deadline, attempt)
    }
}
