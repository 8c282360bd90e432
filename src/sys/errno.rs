//! Error numbers as values. The thread's `errno` is left as it was.

use core::ffi::c_int;
use core::num::NonZero;

/// An error number. It is never zero, so a `Result` is laid out like the `int` that C gets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Errno(NonZero<c_int>);

pub type Result<T = ()> = core::result::Result<T, Errno>;

impl Errno {
    pub const AGAIN: Self = Self::of(libc::EAGAIN);
    pub const BUSY: Self = Self::of(libc::EBUSY);
    pub const DEADLK: Self = Self::of(libc::EDEADLK);
    pub const INTR: Self = Self::of(libc::EINTR);
    pub const INVAL: Self = Self::of(libc::EINVAL);
    pub const NOMEM: Self = Self::of(libc::ENOMEM);
    pub const NOSYS: Self = Self::of(libc::ENOSYS);
    pub const NOTRECOVERABLE: Self = Self::of(libc::ENOTRECOVERABLE);
    pub const NOTSUP: Self = Self::of(libc::ENOTSUP);
    pub const PERM: Self = Self::of(libc::EPERM);
    pub const SRCH: Self = Self::of(libc::ESRCH);
    pub const TIMEDOUT: Self = Self::of(libc::ETIMEDOUT);

    const fn of(number: c_int) -> Self {
        Self(NonZero::new(number).unwrap())
    }

    /// Reads a pthread-style result: zero, or an error number.
    #[inline]
    pub fn check(status: c_int) -> Result {
        NonZero::new(status).map_or(Ok(()), |number| Err(Self(number)))
    }
}

/// Writes a pthread-style result: zero, or an error number.
#[inline]
pub fn status(result: Result) -> c_int {
    result.map_or_else(|error| error.0.get(), |()| 0)
}
