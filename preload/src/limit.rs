//! When a condition wait gives up.

use core::ffi::c_int;

use libc::{clockid_t, pthread_cond_t, pthread_mutex_t, timespec};
use lockwork::sys::Result;
use lockwork::sys::clock::Deadline;

use crate::glibc;

#[derive(Clone, Copy)]
pub enum Limit {
    Never,
    /// On the clock that the condition variable was made with.
    OwnClock(*const timespec),
    On(clockid_t, *const timespec),
}

impl Limit {
    pub unsafe fn deadline(self, own_clock: clockid_t) -> Result<Option<Deadline>> {
        let (clock, until) = match self {
            Self::Never => return Ok(None),
            Self::OwnClock(until) => (own_clock, until),
            Self::On(clock, until) => (clock, until),
        };
        // SAFETY: the crate's contract.
        unsafe { until.as_ref() }
            .map(|until| Deadline::new(clock, until))
            .transpose()
    }

    /// Waits on a condition variable and a mutex that are both glibc's.
    pub unsafe fn wait_in_glibc(
        self,
        cond: *mut pthread_cond_t,
        mutex: *mut pthread_mutex_t,
    ) -> c_int {
        // SAFETY: the crate's contract.
        unsafe {
            match self {
                Self::Never => glibc::pthread_cond_wait(cond, mutex),
                Self::OwnClock(until) => glibc::pthread_cond_timedwait(cond, mutex, until),
                Self::On(clock, until) => glibc::pthread_cond_clockwait(cond, mutex, clock, until),
            }
        }
    }
}
