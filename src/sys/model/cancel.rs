//! Cancellation is not modelled.

use super::atomic::AtomicU32;
use super::atomic::Ordering::Acquire;
use super::clock::Deadline;
use super::{Result, futex};

/// # Safety
/// Always safe here.
pub unsafe fn sleep_while(
    word: &AtomicU32,
    value: u32,
    deadline: Option<&Deadline>,
    _: &dyn Fn(),
) -> Result {
    while word.load(Acquire) == value {
        futex::wait(word, value, deadline)?;
    }
    Ok(())
}
