//! What every recorded call shares: starting the recorder, and telling it of a lock's life.

use core::ffi::c_int;

use lockwork::sys::checkers;
use lockwork_recorder::{self as recorder, Call, Kind, Tried};

use crate::config;

/// Whether to record. It starts the recorder, since any call may be the first in the process.
#[inline]
pub fn is_on() -> bool {
    let is_on = config::is_profiling();
    if is_on {
        recorder::start(config::setting);
    }
    is_on
}

/// A call with no deadline that returns to `caller`.
#[inline(always)]
pub fn call<T>(lock: *mut T, kind: Kind, caller: usize) -> Call {
    is_on();
    // The recorder looks inside glibc's locks, which a race detector would hold against the program.
    checkers::exempt(lock);
    Call {
        address: lock.addr(),
        kind,
        caller,
        has_deadline: false,
    }
}

/// A call with a deadline. Those are rare enough to find their callers by unwinding.
pub fn timed_call<T>(lock: *mut T, kind: Kind) -> Call {
    Call {
        has_deadline: true,
        ..call(lock, kind, recorder::caller())
    }
}

/// Whatever stopped a try, the blocking call will wait for it or give its own error.
#[inline(always)]
pub fn tried(status: c_int) -> Tried {
    match status {
        0 => Tried::Done(0),
        _ => Tried::Busy { owner: 0 },
    }
}

/// Notes an `init` call that has ended with `status`, and passes that on.
pub fn initialised<T>(lock: *mut T, kind: Kind, status: c_int) -> c_int {
    if is_on() && status == 0 {
        recorder::initialised(lock.addr(), kind);
    }
    status
}

/// The same for a `destroy` call.
pub fn destroyed<T>(lock: *mut T, kind: Kind, status: c_int) -> c_int {
    if status == 0 {
        recorder::destroyed(lock.addr(), kind);
    }
    status
}
