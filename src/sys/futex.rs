//! The futex calls, all private to the process.

use core::ffi::c_int;
use core::ptr;

use libc::timespec;

use super::atomic::{AtomicU32, AtomicU64};
use super::clock::{Deadline, Nanos, to_timespec};
use super::syscall::syscall;
use super::{Errno, Result};

/// `FUTEX_LOCK_PI` with a choice of clock, since Linux 5.14.
const FUTEX_LOCK_PI2: c_int = 13;

/// Every group of sleepers: see [`wait_among`].
pub const ANYBODY: u32 = libc::FUTEX_BITSET_MATCH_ANY as u32;

fn futex(word: *const AtomicU32, op: c_int, value: u32, time: Option<timespec>) -> Result {
    futex_among(word, op, value, time, ANYBODY).map(drop)
}

fn futex_among(
    word: *const AtomicU32,
    op: c_int,
    value: u32,
    time: Option<timespec>,
    groups: u32,
) -> Result<usize> {
    let arguments = [
        word.expose_provenance(),
        (op | libc::FUTEX_PRIVATE_FLAG) as usize,
        value as usize,
        time.as_ref()
            .map_or(0, |time| ptr::from_ref(time).expose_provenance()),
        0,
        groups as usize,
    ];
    // SAFETY: `time` outlives the call. The operations that read or write `word` get it from a
    // reference; a wake uses the address only as a key.
    unsafe { syscall(libc::SYS_futex, arguments) }
}

/// The operation that sleeps until `deadline`, and the time to pass with it.
pub(super) fn wait_operation(deadline: Option<&Deadline>) -> (c_int, Option<timespec>) {
    let mut op = libc::FUTEX_WAIT_BITSET | libc::FUTEX_PRIVATE_FLAG;
    if deadline.is_some_and(Deadline::is_realtime) {
        op |= libc::FUTEX_CLOCK_REALTIME;
    }
    (op, deadline.map(Deadline::timespec))
}

/// Sleeps if `word` holds `expected`. It may return for no reason, and fails only by timing out.
pub fn wait(word: &AtomicU32, expected: u32, deadline: Option<&Deadline>) -> Result {
    let (op, time) = wait_operation(deadline);
    match futex(word, op, expected, time) {
        Err(Errno::TIMEDOUT) => Err(Errno::TIMEDOUT),
        _ => Ok(()),
    }
}

/// Like [`wait`], as a member of the `groups` whose bits are set. True means that a wake took this
/// thread from the kernel's queue; false, that `word` differed or that a signal came.
pub fn wait_among(
    word: &AtomicU32,
    expected: u32,
    groups: u32,
    deadline: Option<&Deadline>,
) -> Result<bool> {
    sleep(word, expected, groups, deadline)
}

/// [`wait_among`] on the low half of `word`, which is where wakes for its address go.
pub fn wait_among_wide(
    word: &AtomicU64,
    expected: u64,
    groups: u32,
    deadline: Option<&Deadline>,
) -> Result<bool> {
    sleep(
        ptr::from_ref(word).cast(),
        expected as u32,
        groups,
        deadline,
    )
}

fn sleep(
    word: *const AtomicU32,
    expected: u32,
    groups: u32,
    deadline: Option<&Deadline>,
) -> Result<bool> {
    let (op, time) = wait_operation(deadline);
    match futex_among(word, op, expected, time, groups) {
        Err(Errno::TIMEDOUT) => Err(Errno::TIMEDOUT),
        result => Ok(result.is_ok()),
    }
}

/// Wakes up to `limit` members of any of `groups`, by priority and then by arrival, and returns how
/// many it woke. As for [`wake_one`], the memory may be gone.
pub fn wake_among(word: *const AtomicU32, limit: u32, groups: u32) -> usize {
    let limit = limit.min(c_int::MAX as u32);
    futex_among(word, libc::FUTEX_WAKE_BITSET, limit, None, groups).unwrap_or(0)
}

/// Moves every sleeper from `from`, which holds `value`, to `to`, and wakes none.
pub fn requeue_all(from: &AtomicU32, value: u32, to: *const AtomicU32) -> Result {
    let op = libc::FUTEX_CMP_REQUEUE | libc::FUTEX_PRIVATE_FLAG;
    let (from, all) = (ptr::from_ref(from).expose_provenance(), c_int::MAX as usize);
    // SAFETY: the kernel reads `from`, and uses `to` only as a key.
    unsafe {
        syscall(
            libc::SYS_futex,
            [from, op as usize, 0, all, to.addr(), value as usize],
        )
    }
    .map(drop)
}

/// Like [`wait`], for at most `span`.
pub fn wait_for(word: &AtomicU32, expected: u32, span: Nanos) {
    let _ = futex(word, libc::FUTEX_WAIT, expected, Some(to_timespec(span)));
}

/// Wakes one thread asleep on `word`. The memory may be gone: the worst outcome is a stray wake.
pub fn wake_one(word: *const AtomicU32) {
    let _ = futex(word, libc::FUTEX_WAKE, 1, None);
}

/// Wakes every thread asleep on `word`.
pub fn wake_all(word: *const AtomicU32) {
    let _ = futex(word, libc::FUTEX_WAKE, c_int::MAX as u32, None);
}

/// Takes a priority-inheriting futex, lending the caller's priority to its owner meanwhile.
pub fn lock_pi(word: &AtomicU32, deadline: Option<&Deadline>) -> Result {
    let Some(monotonic) = deadline.filter(|deadline| !deadline.is_realtime()) else {
        return futex(
            word,
            libc::FUTEX_LOCK_PI,
            0,
            deadline.map(Deadline::timespec),
        );
    };
    match futex(word, FUTEX_LOCK_PI2, 0, Some(monotonic.timespec())) {
        Err(Errno::NOSYS) => match lock_pi(word, Some(&monotonic.on_realtime_clock())) {
            // The real-time clock was set forward during the wait.
            Err(Errno::TIMEDOUT) if monotonic.remaining() > 0 => Err(Errno::AGAIN),
            result => result,
        },
        result => result,
    }
}

/// Passes a priority-inheriting futex to its most urgent waiter.
pub fn unlock_pi(word: &AtomicU32) -> Result {
    futex(word, libc::FUTEX_UNLOCK_PI, 0, None)
}
