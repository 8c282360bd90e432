//! Test-and-test-and-set with exponential back-off (Anderson, 1990).
//!
//! A waiter reads until the flag is clear. If another thread then sets it first, the lock is
//! crowded, so the loser stays away for a random time whose limit doubles with each loss. There is
//! no order: newcomers, whose limit is still small, are favoured.

use super::flag::{Flag, FlagLock, Retry};
use crate::sys::Result;
use crate::sys::clock::Deadline;
use crate::wait::{self, Wait};

pub type Backoff = FlagLock<StayAway>;

#[derive(Default)]
pub struct StayAway;

impl Retry for StayAway {
    #[cold]
    fn retry(flag: &Flag, deadline: Option<&Deadline>) -> Result {
        let mut backoff = wait::Backoff::new(Wait::Spin);
        loop {
            backoff.pause(deadline)?;
            wait::spin_until(deadline, || !flag.is_set())?;
            if flag.test_then_set() {
                return Ok(());
            }
        }
    }
}
