//! `pthread_cond_*`.
//!
//! glibc's condition variable relocks through internal calls that cannot be replaced, so a private
//! one is always ours, whoever's the mutex is. A process-shared one stays glibc's.

use core::ffi::c_int;
use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::Relaxed;

use libc::{clockid_t, pthread_cond_t, pthread_condattr_t, pthread_mutex_t, timespec};
use lockwork::condvar::{Condvar, Relock};
use lockwork::sys::{Errno, Result, status, thread};
use lockwork::wait::{Wait, poll};

use crate::glibc_mutex::GlibcMutex;
use crate::limit::Limit;
use crate::named::NamedMutex;
use crate::swapped::Swapped;
use crate::{config, glibc, mutex, recorded, shared_cond};

const _: () = assert!(size_of::<Condvar>() == size_of::<pthread_cond_t>());

/// `None` if the condition variable is glibc's.
#[inline]
unsafe fn swapped<'a>(cond: *mut pthread_cond_t) -> Option<&'a Condvar> {
    config::replaces_cond().then_some(())?;
    // SAFETY: the crate's contract. The sizes agree, and every field is interior-mutable.
    let (ours, words) = unsafe { (&*cond.cast::<Condvar>(), &*cond.cast::<[AtomicU32; 12]>()) };
    // glibc's process-shared flag is the low bit of one of these words, by version. Ours are even.
    ((words[7].load(Relaxed) | words[9].load(Relaxed)) & 1 == 0).then_some(ours)
}

/// The program's mutex, ours or glibc's, during a wait. As in glibc, a recursive one goes down by
/// one level only.
struct WaitMutex(*mut pthread_mutex_t);

impl WaitMutex {
    /// `None` if it is in glibc's format.
    fn named(&self) -> Option<NamedMutex<'_>> {
        // SAFETY: the mutex outlives the wait.
        match unsafe { Swapped::at(self.0) } {
            Some(Swapped::Named(mutex)) => Some(mutex),
            _ => None,
        }
    }

    fn in_glibc(&self) -> &GlibcMutex {
        // SAFETY: the mutex outlives the wait.
        unsafe { GlibcMutex::at(self.0) }
    }

    /// Counts the thread in or out as a user, which keeps the mutex from being destroyed.
    fn count_waiter(&self, change: i32) {
        match self.named() {
            Some(named) => named.count_cond_waiter(change),
            None => self.in_glibc().add_users(change),
        }
    }
}

impl Relock for WaitMutex {
    /// How many users the wait has added. Only its owner may write to a mutex in glibc's format.
    type Held = i32;

    fn unlock_for_wait(&self) -> Result<i32> {
        let added = i32::from(self.named().is_some() || self.in_glibc().owner() == thread::tid());
        if added != 0 {
            self.count_waiter(added);
        }
        // SAFETY: the mutex outlives the wait.
        let unlocked = Errno::check(unsafe { mutex::unlock(self.0) });
        if unlocked.is_err() && added != 0 {
            self.count_waiter(-added);
        }
        unlocked.map(|()| added)
    }

    fn relock(&self, added: i32) -> Result {
        // SAFETY: the mutex outlives the wait.
        let locked = Errno::check(unsafe {
            match config::is_profiling() {
                true => recorded::mutex::relock(self.0),
                false => mutex::lock(self.0),
            }
        });
        self.count_waiter(-added);
        locked
    }
}

pub unsafe fn init(cond: *mut pthread_cond_t, attr: *const pthread_condattr_t) -> c_int {
    let (mut shared, mut clock) = (libc::PTHREAD_PROCESS_PRIVATE, libc::CLOCK_REALTIME);
    // SAFETY: the crate's contract; zero bytes are a condition variable with no waiters.
    unsafe {
        if !attr.is_null() {
            libc::pthread_condattr_getpshared(attr, &mut shared);
            libc::pthread_condattr_getclock(attr, &mut clock);
        }
        if !config::replaces_cond() || shared != libc::PTHREAD_PROCESS_PRIVATE {
            return glibc::pthread_cond_init(cond, attr);
        }
        cond.write_bytes(0, 1);
        // Zero is `CLOCK_REALTIME`, the default.
        (*cond.cast::<Condvar>()).set_tag(clock as u32);
    }
    0
}

/// Like glibc's, it waits for any thread that has not been signalled to leave.
pub unsafe fn destroy(cond: *mut pthread_cond_t) -> c_int {
    // SAFETY: the crate's contract.
    unsafe {
        match swapped(cond) {
            Some(ours) => status(poll(Wait::Park, None, || !ours.has_waiters())),
            None => glibc::pthread_cond_destroy(cond),
        }
    }
}

/// A cancellation point: no frame from the export down to here holds anything to drop.
pub unsafe fn wait(cond: *mut pthread_cond_t, mutex: *mut pthread_mutex_t, limit: Limit) -> c_int {
    // SAFETY: the crate's contract, and nothing needs dropping.
    unsafe {
        if let Some(ours) = swapped(cond) {
            let deadline = limit.deadline(ours.tag() as clockid_t);
            status(deadline.and_then(|deadline| ours.wait(&WaitMutex(mutex), deadline.as_ref())))
        } else if Swapped::at(mutex).is_some() {
            status(shared_cond::wait(cond, &WaitMutex(mutex), limit))
        } else if config::is_profiling() {
            recorded::mutex::waiting_in_glibc(mutex, || limit.wait_in_glibc(cond, mutex))
        } else {
            limit.wait_in_glibc(cond, mutex)
        }
    }
}

#[inline(always)]
unsafe fn notify(
    cond: *mut pthread_cond_t,
    ours: fn(&Condvar),
    theirs: unsafe fn(*mut pthread_cond_t) -> c_int,
) -> c_int {
    // SAFETY: the crate's contract.
    match unsafe { swapped(cond) } {
        Some(condvar) => {
            ours(condvar);
            0
        }
        None => {
            shared_cond::let_waiters_in();
            // SAFETY: the crate's contract.
            unsafe { theirs(cond) }
        }
    }
}

pub unsafe fn signal(cond: *mut pthread_cond_t) -> c_int {
    // SAFETY: the crate's contract.
    unsafe { notify(cond, Condvar::signal, glibc::pthread_cond_signal) }
}

pub unsafe fn broadcast(cond: *mut pthread_cond_t) -> c_int {
    // SAFETY: the crate's contract.
    unsafe { notify(cond, Condvar::broadcast, glibc::pthread_cond_broadcast) }
}

export! {
    fn pthread_cond_init(cond: *mut pthread_cond_t, attr: *const pthread_condattr_t) = init(cond, attr);
    fn pthread_cond_destroy(cond: *mut pthread_cond_t) = destroy(cond);
    fn pthread_cond_signal(cond: *mut pthread_cond_t) = signal(cond);
    fn pthread_cond_broadcast(cond: *mut pthread_cond_t) = broadcast(cond);
    fn pthread_cond_wait(cond: *mut pthread_cond_t, mutex: *mut pthread_mutex_t) =
        wait(cond, mutex, Limit::Never), releasing mutex;
    fn pthread_cond_timedwait(cond: *mut pthread_cond_t, mutex: *mut pthread_mutex_t, until: *const timespec) =
        wait(cond, mutex, Limit::OwnClock(until)), releasing mutex;
    fn pthread_cond_clockwait(
        cond: *mut pthread_cond_t, mutex: *mut pthread_mutex_t, clock: clockid_t, until: *const timespec
    ) = wait(cond, mutex, Limit::On(clock, until)), releasing mutex;
}
