//! glibc's normal, private mutex, worked directly.
//!
//! glibc does nothing to it but the steps below, and most of its time goes in getting to them, so
//! taking them here pays for much of the recording. It also lets a waiter go on from its failed try
//! exactly as glibc's does, with no second try. Neither side can tell which of them took the mutex.

use core::sync::atomic::Ordering::{self, Acquire, Relaxed, Release};

use libc::pthread_mutex_t;
use lockwork::sys::{clock, futex, process, rarely};

use crate::config;
use crate::glibc_mutex::GlibcMutex;

const FREE: u32 = 0;
const HELD: u32 = 1;
const CONTENDED: u32 = 2;

#[derive(Clone, Copy)]
pub struct Normal<'a>(&'a GlibcMutex);

impl Normal<'_> {
    /// # Safety
    /// `mutex` is initialised, and stays alive for as long as it is used.
    #[inline(always)]
    pub unsafe fn at(mutex: *mut pthread_mutex_t) -> Option<Self> {
        // SAFETY: the caller's promise.
        let mutex = unsafe { GlibcMutex::at(mutex) };
        (config::is_profiling_glibc() && mutex.is_normal()).then_some(Self(mutex))
    }

    /// # Safety
    /// As for [`Self::at`], which has found a normal mutex here.
    #[inline(always)]
    pub unsafe fn known_at(mutex: *mut pthread_mutex_t) -> Self {
        // SAFETY: the caller's promise.
        Self(unsafe { GlibcMutex::at(mutex) })
    }

    #[inline(always)]
    pub fn try_lock(self, tid: u32) -> bool {
        // Acquire: pairs with the release in `unlock_quietly`, or in glibc.
        self.change(FREE, HELD, Acquire) && self.own(tid)
    }

    /// What follows a failed try: it has the holder wake somebody, or finds the mutex free after all.
    /// It also marks the mutex with the time since which this hold has kept a thread waiting.
    #[inline(always)]
    pub fn contend(self, tid: u32, now: u64) -> bool {
        if self.0.lock.load(Relaxed) != CONTENDED {
            return self.take_or_mark(tid, now);
        }
        if self.0.marked_at.load(Relaxed) == 0 {
            self.0.marked_at.store(now, Relaxed);
        }
        false
    }

    /// What follows a failure to [`contend`](Self::contend). It returns the time at its end.
    #[inline]
    pub fn sleep_until_locked(self, tid: u32) -> u64 {
        loop {
            let _ = futex::wait(&self.0.lock, CONTENDED, None);
            let now = clock::now();
            if self.take_or_mark(tid, now) {
                return now;
            }
        }
    }

    #[inline(always)]
    fn take_or_mark(self, tid: u32, now: u64) -> bool {
        // Acquire: as in `try_lock`.
        let is_taken = self.0.lock.swap(CONTENDED, Acquire) == FREE && self.own(tid);
        self.0
            .marked_at
            .store(if is_taken { 0 } else { now }, Relaxed);
        is_taken
    }

    /// For the holder: the mark, or 0 if there is none. It is gone afterwards.
    #[inline(always)]
    pub fn take_mark(self) -> u64 {
        let at = self.0.marked_at.load(Relaxed);
        self.0.marked_at.store(0, Relaxed);
        at * u64::from(self.has_sleepers())
    }

    #[inline(always)]
    pub fn has_sleepers(self) -> bool {
        self.0.lock.load(Relaxed) > HELD
    }

    /// False if there is a thread to wake, and then the mutex is still to be unlocked.
    #[inline(always)]
    pub fn unlock_quietly(self) -> bool {
        self.0.disown();
        // Release: pairs with the next lock. On success the mutex is not touched again.
        let released = self.change(HELD, FREE, Release);
        if !released {
            self.0.add_users(1);
        }
        released
    }

    /// Like glibc, it skips the atomic instruction while the process has one thread.
    #[inline(always)]
    fn change(self, from: u32, to: u32, order: Ordering) -> bool {
        let word = &self.0.lock;
        if !process::is_single_threaded() {
            return word.compare_exchange(from, to, order, Relaxed).is_ok();
        }
        rarely();
        let matches = word.load(Relaxed) == from;
        if matches {
            word.store(to, Relaxed);
        }
        matches
    }

    /// Always true.
    #[inline(always)]
    fn own(self, tid: u32) -> bool {
        self.0.own(tid);
        true
    }
}
