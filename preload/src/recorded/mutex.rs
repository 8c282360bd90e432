//! Recorded mutex calls. The commonest, on a [`Normal`] mutex that nobody contends, go the
//! recorder's quick way.

use core::ffi::c_int;
use core::sync::atomic::Ordering::Relaxed;

use libc::{clockid_t, pthread_mutex_t, pthread_mutexattr_t, timespec};
use lockwork::sys::clock::{self, Deadline};
use lockwork::sys::thread;
use lockwork_recorder::{self as recorder, Call, Kind, Known, Mark, Tried};

use super::calls::{call, destroyed, initialised, timed_call};
use super::normal::Normal;
use crate::glibc_mutex::GlibcMutex;
use crate::unrecorded::mutex as unrecorded;

pub use unrecorded::{consistent, get_ceiling, set_ceiling};

with_return_address! {
    fn lock(*mut pthread_mutex_t) = lock_from;
    fn try_lock(*mut pthread_mutex_t) = try_lock_from;
}

unsafe extern "C" fn lock_from(mutex: *mut pthread_mutex_t, caller: usize) -> c_int {
    // SAFETY: the crate's contract.
    unsafe { take_quickly(mutex, caller, by_hint, lock_busy, lock_unhinted) }
}

#[inline(never)]
unsafe extern "C" fn lock_unhinted(mutex: *mut pthread_mutex_t, caller: usize) -> c_int {
    // SAFETY: the crate's contract.
    unsafe { take_quickly(mutex, caller, by_search, lock_busy, lock_any) }
}

unsafe extern "C" fn try_lock_from(mutex: *mut pthread_mutex_t, caller: usize) -> c_int {
    // SAFETY: the crate's contract.
    unsafe { take_quickly(mutex, caller, by_search, try_any, try_any) }
}

/// The mutex keeps a hint to its row in a word that glibc never reads. Only a thread that has been
/// through [`by_search`] goes by hints, so they also vouch for the process keeping glibc's mutex.
#[inline(always)]
unsafe fn by_hint(mutex: *mut pthread_mutex_t) -> Option<Known> {
    // SAFETY: the crate's contract.
    let inside = unsafe { GlibcMutex::at(mutex) };
    inside
        .is_normal()
        .then(|| Known::by_hint(mutex.addr(), inside.hint.load(Relaxed)))?
}

#[inline(always)]
unsafe fn by_search(mutex: *mut pthread_mutex_t) -> Option<Known> {
    // SAFETY: the crate's contract.
    let inside = unsafe { Normal::at(mutex).map(|_| GlibcMutex::at(mutex)) }?;
    Known::mutex(mutex.addr()).inspect(|known| inside.hint.store(known.give_hint(), Relaxed))
}

type Slow = unsafe extern "C" fn(*mut pthread_mutex_t, usize) -> c_int;

/// Takes a normal mutex that `find` knows. It goes on to `busy` if that is held, and for any other
/// mutex to `otherwise`.
#[inline(always)]
unsafe fn take_quickly(
    mutex: *mut pthread_mutex_t,
    caller: usize,
    find: unsafe fn(*mut pthread_mutex_t) -> Option<Known>,
    busy: Slow,
    otherwise: Slow,
) -> c_int {
    // SAFETY: the crate's contract, and `find` knows only normal mutexes.
    unsafe {
        let Some(known) = find(mutex) else {
            return otherwise(mutex, caller);
        };
        let tid = known.tid();
        match Normal::known_at(mutex).try_lock(tid) {
            true => known.begin_hold(tid, caller),
            false => busy(mutex, caller),
        }
    }
}

/// Locks a normal mutex whose try has just failed.
#[inline(never)]
unsafe extern "C" fn lock_busy(mutex: *mut pthread_mutex_t, caller: usize) -> c_int {
    // SAFETY: the crate's contract, and `take_quickly` has found it normal.
    let (normal, tid) = (unsafe { Normal::known_at(mutex) }, thread::tid());
    let now = clock::now();
    let is_taken = normal.contend(tid, now);
    // SAFETY: the crate's contract.
    let known = unsafe { by_hint(mutex) };
    if let Some(known) = known.filter(|known| is_taken || known.waits_often(now)) {
        if !is_taken {
            known.wait_lightly(now, caller, || normal.sleep_until_locked(tid));
        }
        return known.begin_hold(tid, caller);
    }
    let tried = match is_taken {
        true => Tried::Done(0),
        // The row does not know the owner if another waiter made it during this hold.
        false => Tried::Busy {
            // SAFETY: the crate's contract.
            owner: unsafe { GlibcMutex::at(mutex) }.owner(),
        },
    };
    let block = || {
        normal.sleep_until_locked(tid);
        0
    };
    call(mutex, Kind::Mutex, caller).acquire_after(tried, block)
}

#[inline(never)]
unsafe extern "C" fn lock_any(mutex: *mut pthread_mutex_t, caller: usize) -> c_int {
    // SAFETY: the crate's contract.
    unsafe {
        acquire(mutex, call(mutex, Kind::Mutex, caller), || {
            unrecorded::lock(mutex)
        })
    }
}

#[inline(never)]
unsafe extern "C" fn try_any(mutex: *mut pthread_mutex_t, caller: usize) -> c_int {
    // SAFETY: the crate's contract.
    call(mutex, Kind::Mutex, caller).try_acquire(|| unsafe { unrecorded::try_lock(mutex) })
}

/// Takes the mutex as `block` would.
#[inline(always)]
unsafe fn acquire(mutex: *mut pthread_mutex_t, call: Call, block: impl Fn() -> c_int) -> c_int {
    // SAFETY: the crate's contract. A swapped mutex has its owner and its kind where glibc's does.
    let inside = unsafe { GlibcMutex::at(mutex) };
    // glibc's try leaves a robust mutex locked if it finds it unrecoverable, so the owner has to say
    // whether there will be a wait.
    let attempt = || match inside.is_robust() {
        true if [0, thread::tid()].contains(&inside.owner()) => Tried::Done(block()),
        // SAFETY: the crate's contract.
        false if unsafe { unrecorded::try_lock(mutex) } == 0 => Tried::Done(0),
        _ => Tried::Busy {
            owner: inside.owner(),
        },
    };
    call.acquire(attempt, &block)
}

/// The lock at the end of a condition wait, which can be contended like any other.
#[inline(never)]
pub unsafe fn relock(mutex: *mut pthread_mutex_t) -> c_int {
    // SAFETY: the crate's contract.
    unsafe { lock_from(mutex, recorder::caller()) }
}

#[inline(never)]
pub unsafe fn clock_lock(
    mutex: *mut pthread_mutex_t,
    clock: clockid_t,
    until: *const timespec,
) -> c_int {
    // SAFETY: the crate's contract.
    let block = move || unsafe { unrecorded::clock_lock(mutex, clock, until) };
    // A bad clock is an error even if the mutex is free.
    if Deadline::check_clock(clock).is_err() {
        return block();
    }
    // SAFETY: the crate's contract.
    unsafe { acquire(mutex, timed_call(mutex, Kind::Mutex), block) }
}

/// Surrounds a wait on glibc's condition variable, or in a wrapper.
#[inline(never)]
pub fn waiting_in_glibc(mutex: *mut pthread_mutex_t, wait: impl FnOnce() -> c_int) -> c_int {
    call(mutex, Kind::Mutex, recorder::caller()).around_unseen_wait(wait)
}

#[inline(never)]
pub unsafe extern "C" fn unlock(mutex: *mut pthread_mutex_t) -> c_int {
    // SAFETY: the crate's contract. The recorder knows the hold only if `take_quickly` began it.
    unsafe {
        let normal = || Normal::known_at(mutex);
        // With nobody asleep there is nobody to charge for, and so no need of the mutex's row.
        match recorder::end_latest_hold(mutex.addr(), || normal().has_sleepers()) {
            true if normal().unlock_quietly() => 0,
            true => unrecorded::unlock(mutex),
            false => unlock_by_row(mutex),
        }
    }
}

#[inline(never)]
unsafe extern "C" fn unlock_by_row(mutex: *mut pthread_mutex_t) -> c_int {
    // SAFETY: the crate's contract.
    unsafe {
        let (normal, known) = (Normal::at(mutex), Known::mutex(mutex.addr()));
        let mark = (normal.zip(known.as_ref()))
            .and_then(|(normal, known)| known.draw_mark(normal.take_mark()));
        if mark.is_some() || !known.is_some_and(Known::end_hold) {
            unlock_any(mutex, mark)
        } else if normal.is_some_and(|normal| !normal.has_sleepers() && normal.unlock_quietly()) {
            0
        } else {
            unrecorded::unlock(mutex)
        }
    }
}

#[inline(never)]
unsafe fn unlock_any(mutex: *mut pthread_mutex_t, mark: Option<Mark>) -> c_int {
    // SAFETY: the crate's contract.
    recorder::release_marked(mutex.addr(), Kind::Mutex, mark, || unsafe {
        unrecorded::unlock(mutex)
    })
}

#[inline(never)]
pub unsafe fn init(mutex: *mut pthread_mutex_t, attr: *const pthread_mutexattr_t) -> c_int {
    // SAFETY: the crate's contract.
    initialised(mutex, Kind::Mutex, unsafe { unrecorded::init(mutex, attr) })
}

#[inline(never)]
pub unsafe fn destroy(mutex: *mut pthread_mutex_t) -> c_int {
    // SAFETY: the crate's contract.
    destroyed(mutex, Kind::Mutex, unsafe { unrecorded::destroy(mutex) })
}
