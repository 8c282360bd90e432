//! A sleep with two limits: the caller's deadline, and an alarm of the lock's own.

use crate::sys::clock::{self, Deadline, Nanos};
use crate::sys::{Errno, Result};

/// Runs `sleep` until the earlier limit. `ETIMEDOUT` is for the deadline alone. `EAGAIN` means that
/// the alarm has rung by the kernel's clock but not by ours, which is then no use for alarms.
pub fn sleep_until(
    alarm: Option<Nanos>,
    deadline: Option<&Deadline>,
    sleep: impl FnOnce(Option<&Deadline>) -> Result<bool>,
) -> Result<bool> {
    let is_first = |&alarm: &Nanos| {
        deadline.is_none_or(|deadline| deadline.remaining() > alarm.saturating_sub(clock::now()))
    };
    #[cfg(loom)]
    let alarm = alarm.filter(|_| ALARMS_RING.get());
    match alarm.filter(is_first) {
        None => sleep(deadline),
        Some(alarm) => match sleep(Some(&Deadline::at(alarm))) {
            Err(_) if clock::now() < alarm => Err(Errno::AGAIN),
            slept => slept.or(Ok(false)),
        },
    }
}

#[cfg(loom)]
std::thread_local! {
    /// A model in which no waiter goes away and no reader depends on another must need no alarm.
    pub static ALARMS_RING: core::cell::Cell<bool> = const { core::cell::Cell::new(false) };
}
