//! Which mutexes run on Lockwork, and in which format.

use libc::pthread_mutex_t;
use lockwork::Kind;
use lockwork::mutex::{Mutex, Patience};
use lockwork::sys::{Errno, Result, checkers};

use crate::adaptive::DefaultMutex;
use crate::config;
use crate::glibc_mutex::{ELISION, GlibcMutex, NO_ELISION, TYPE};
use crate::named::NamedMutex;

/// A mutex that runs on one of our locks.
#[derive(Clone, Copy)]
pub enum Swapped<'a> {
    Default(DefaultMutex<'a>),
    Named(NamedMutex<'a>),
}

impl Swapped<'_> {
    /// `None` if the mutex is glibc's: process-shared, robust, with a priority protocol, destroyed,
    /// or in a process that keeps glibc's mutex.
    ///
    /// # Safety
    /// `mutex` is initialised, and stays alive for as long as it is used.
    #[inline(always)]
    pub unsafe fn at(mutex: *const pthread_mutex_t) -> Option<Self> {
        let algorithm = config::choice()?;
        // SAFETY: the caller's promise.
        let inside = unsafe { GlibcMutex::at(mutex) };
        match (algorithm.kind, inside.oddities() & !TYPE) {
            (Kind::Adaptive, 0) => Some(Self::Default(DefaultMutex(inside))),
            (Kind::Adaptive, _) => None,
            // SAFETY: the caller's promise, and `algorithm` is the process's choice.
            (_, 0 | ELISION) => Some(Self::Named(unsafe { NamedMutex::at(mutex, algorithm) })),
            _ => None,
        }
    }

    /// Makes an unlocked mutex, whatever was there, from the `kind` in a `pthread_mutexattr_t`.
    ///
    /// # Safety
    /// `mutex` is writable.
    pub unsafe fn init(mutex: *mut pthread_mutex_t, kind: u32) {
        // SAFETY: the caller's promise. Zero bytes are unlocked in either format.
        unsafe { GlibcMutex::init(mutex, kind & (TYPE | NO_ELISION)) }
    }

    #[inline(always)]
    pub fn lock(self, patience: Patience) -> Result {
        match self {
            Self::Default(mutex) => mutex.lock(patience),
            Self::Named(mutex) => mutex.lock(patience),
        }
    }

    #[inline(always)]
    pub fn unlock(self) -> Result {
        match self {
            Self::Default(mutex) => mutex.unlock(),
            Self::Named(mutex) => mutex.unlock(),
        }
    }

    pub fn destroy(self) -> Result {
        let (inside, is_in_use) = match self {
            Self::Default(DefaultMutex(inside)) => {
                (inside, checkers::unseen(inside, || inside.has_users()))
            }
            Self::Named(mutex) => (mutex.as_glibc(), mutex.is_in_use()),
        };
        if is_in_use {
            return Err(Errno::BUSY);
        }
        inside.destroy();
        checkers::forget(inside);
        Ok(())
    }
}
