//! Cancellation in the models. It strikes at the worst moment: as a sleep ends, when the thread may
//! just have used up a wake.

use core::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use super::atomic::AtomicU32;
use super::clock::Deadline;
use super::{Errno, Result, futex};

loom::thread_local! {
    static REQUESTED: Cell<bool> = Cell::new(false);
}

struct Cancelled;

/// Runs `body`, to be cancelled as its first sleep ends. `None` if it was.
pub fn during<R>(body: impl FnOnce() -> R) -> Option<R> {
    REQUESTED.with(|requested| requested.set(true));
    match catch_unwind(AssertUnwindSafe(body)) {
        Err(cause) if !cause.is::<Cancelled>() => resume_unwind(cause),
        outcome => outcome.ok(),
    }
}

/// # Safety
/// Always safe here.
pub unsafe fn guarded<R>(body: impl FnOnce() -> R, abandoned: &impl Fn()) -> R {
    catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|cause| {
        if cause.is::<Cancelled>() {
            abandoned();
        }
        resume_unwind(cause)
    })
}

/// # Safety
/// Always safe here.
pub unsafe fn act_on_request() {}

/// # Safety
/// Always safe here.
pub unsafe fn wait(
    word: *const AtomicU32,
    expected: u32,
    groups: u32,
    deadline: Option<&Deadline>,
) -> Result {
    // SAFETY: the models keep this word alive, since the kernel may look at it after it is gone.
    let outcome = futex::wait_among(unsafe { &*word }, expected, groups, deadline);
    if REQUESTED.with(Cell::get) {
        resume_unwind(Box::new(Cancelled));
    }
    outcome?.then_some(()).ok_or(Errno::AGAIN)
}
