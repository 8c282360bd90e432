//! Test-and-test-and-set (Rudolph and Segall, 1984).
//!
//! A waiter reads until the flag is clear, and only then tries to set it. Waiting is quiet, since
//! each reader has a copy of the cache line, but a release sends them all rushing at once. There is
//! no order. The first attempt does not read first: on a free lock that would fetch the line twice.

use super::flag::{Flag, FlagLock, Retry};
use crate::sys::Result;
use crate::sys::clock::Deadline;
use crate::wait::spin_until;

pub type Ttas = FlagLock<ReadUntilClear>;

#[derive(Default)]
pub struct ReadUntilClear;

impl Retry for ReadUntilClear {
    #[cold]
    fn retry(flag: &Flag, deadline: Option<&Deadline>) -> Result {
        spin_until(deadline, || flag.test_then_set())
    }
}
