//! Time, and deadlines on either clock.
//!
//! The time comes straight from the kernel. A program may replace `clock_gettime` with one that
//! takes a mutex, or that tells another time than the one by which futexes time out.

use core::ffi::{CStr, c_int};
use core::mem::transmute;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::Relaxed;

use libc::{CLOCK_MONOTONIC, CLOCK_REALTIME, clockid_t, timespec};

use super::syscall::syscall;
use super::{Errno, Result, vdso};

/// A length of time, or a reading of a clock, in nanoseconds.
pub type Nanos = u64;

const SECOND: Nanos = 1_000_000_000;

/// The vDSO's `clock_gettime`. It is zero until the library has been loaded, and where there is none.
static VDSO_CLOCK: AtomicUsize = AtomicUsize::new(0);

#[used]
#[unsafe(link_section = ".init_array")]
static AT_LOAD: extern "C" fn() = {
    extern "C" fn at_load() {
        const NAME: &CStr = match cfg!(target_arch = "x86_64") {
            true => c"__vdso_clock_gettime",
            false => c"__kernel_clock_gettime",
        };
        VDSO_CLOCK.store(vdso::find(NAME).unwrap_or(0), Relaxed);
    }
    at_load
};

/// The monotonic clock. It stands still at zero in a sandbox that refuses to tell the time.
#[inline]
pub fn now() -> Nanos {
    read(CLOCK_MONOTONIC)
}

#[inline]
fn read(clock: clockid_t) -> Nanos {
    type Read = Option<unsafe extern "C" fn(clockid_t, *mut timespec) -> c_int>;
    let mut time = to_timespec(0);
    // SAFETY: the address is null or that of such a function, and `time` is writable.
    unsafe {
        if let Some(read) = transmute::<usize, Read>(VDSO_CLOCK.load(Relaxed)) {
            read(clock, &raw mut time);
        } else {
            let time = (&raw mut time).expose_provenance();
            let _ = syscall(libc::SYS_clock_gettime, [clock as usize, time]);
        }
    }
    time.tv_sec as Nanos * SECOND + time.tv_nsec as Nanos
}

pub(super) fn to_timespec(time: Nanos) -> timespec {
    timespec {
        tv_sec: (time / SECOND) as _,
        tv_nsec: (time % SECOND) as _,
    }
}

/// A moment at which a waiter gives up.
#[derive(Clone, Copy, Debug)]
pub struct Deadline {
    clock: clockid_t,
    at: Nanos,
}

impl Deadline {
    pub const PASSED: Self = Self {
        clock: CLOCK_MONOTONIC,
        at: 0,
    };

    /// Checks a deadline from C. One before the clock's zero has passed; one centuries away is
    /// clamped to a time that never comes.
    pub fn new(clock: clockid_t, time: &timespec) -> Result<Self> {
        Self::check_clock(clock)?;
        let fraction = time.tv_nsec as Nanos;
        if fraction >= SECOND {
            return Err(Errno::INVAL);
        }
        let at = Nanos::try_from(time.tv_sec).map_or(0, |seconds| {
            seconds.saturating_mul(SECOND).saturating_add(fraction)
        });
        Ok(Self { clock, at })
    }

    /// The moment at which [`now`] reads `time`.
    pub fn at(time: Nanos) -> Self {
        Self {
            clock: CLOCK_MONOTONIC,
            at: time,
        }
    }

    /// Fails unless a futex can wait on `clock`.
    pub fn check_clock(clock: clockid_t) -> Result {
        match clock {
            CLOCK_MONOTONIC | CLOCK_REALTIME => Ok(()),
            _ => Err(Errno::INVAL),
        }
    }

    /// The time left: zero once the deadline has passed.
    pub fn remaining(&self) -> Nanos {
        self.at.saturating_sub(read(self.clock))
    }

    /// About the same moment on the real-time clock, for calls that know no other.
    pub(super) fn on_realtime_clock(&self) -> Self {
        Self {
            clock: CLOCK_REALTIME,
            at: self.remaining().saturating_add(read(CLOCK_REALTIME)),
        }
    }

    pub(super) fn is_realtime(&self) -> bool {
        self.clock == CLOCK_REALTIME
    }

    pub(super) fn timespec(&self) -> timespec {
        to_timespec(self.at)
    }
}
