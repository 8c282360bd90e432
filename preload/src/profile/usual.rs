//! Locking and unlocking when nobody waits, within twice the time that glibc takes.
//!
//! These paths read no clock and make no call but their last. They find the mutex's row, and count
//! in a cache line that the thread most likely has. All else goes to [`hooks`].

use core::ffi::c_int;
use core::ptr;
use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::{self, Acquire, Relaxed, Release};

use libc::pthread_mutex_t;
use lockwork::sys::process;

use super::arch::pass_return_address;
use super::hooks;
use super::layout::{Lane, Mutex, Row};
use super::me::Me;
use crate::config;
use crate::mutex::{try_lock_unrecorded, unlock_unrecorded};

/// Declares `$name`, which is `$body` with its own return address as a second argument. Rust has
/// no way to read that. If every call on the way was a tail call it is an address in the program;
/// if not it is one in the drop-in, which the command ignores.
macro_rules! with_return_address {
    ($name:ident = $body:ident as $symbol:literal) => {
        core::arch::global_asm!(
            concat!(".pushsection .text.", $symbol, ", \"ax\""),
            ".balign 16",
            concat!(".globl ", $symbol),
            concat!(".hidden ", $symbol),
            concat!($symbol, ":"),
            ".cfi_startproc",
            pass_return_address!(),
            ".cfi_endproc",
            ".popsection",
            sym $body,
        );
        unsafe extern "C" {
            #[link_name = $symbol]
            pub fn $name(mutex: *mut pthread_mutex_t) -> c_int;
        }
    };
}

with_return_address!(lock = lock_from as "lockwork_profile_lock");
with_return_address!(try_lock = try_lock_from as "lockwork_profile_try_lock");

unsafe extern "C" fn lock_from(mutex: *mut pthread_mutex_t, caller: usize) -> c_int {
    // SAFETY: the crate's contract.
    unsafe { take(mutex, caller, hooks::lock, hooks::lock_busy) }
}

unsafe extern "C" fn try_lock_from(mutex: *mut pthread_mutex_t, caller: usize) -> c_int {
    // SAFETY: the crate's contract.
    unsafe { take(mutex, caller, hooks::try_lock, hooks::try_lock) }
}

type Hook = unsafe extern "C" fn(*mut pthread_mutex_t, usize) -> c_int;

#[inline(always)]
unsafe fn take(mutex: *mut pthread_mutex_t, caller: usize, unusual: Hook, busy: Hook) -> c_int {
    // SAFETY: the crate's contract.
    unsafe {
        let Some((normal, (me, row))) = Normal::at(mutex).and_then(|n| Some((n, known(mutex)?)))
        else {
            return unusual(mutex, caller);
        };
        let lane = me.lane(row);
        if !normal.try_lock(me.tid()) {
            return busy(mutex, caller);
        }
        let scratch = &me.thread.scratch;
        scratch.last_mutex.store(mutex as u64, Relaxed);
        scratch.last_lane.store(ptr::from_ref(lane) as u64, Relaxed);
        me.begin_hold(row, lane, caller)
    }
}

#[inline(never)]
pub unsafe extern "C" fn unlock(mutex: *mut pthread_mutex_t) -> c_int {
    // SAFETY: the crate's contract.
    unsafe {
        // With nobody asleep there is nobody to charge for, and so no need of the mutex's row.
        match Normal::at(mutex).filter(|normal| !normal.has_sleepers() && end_last_hold(mutex)) {
            Some(normal) if normal.unlock_quietly() => 0,
            Some(_) => unlock_unrecorded(mutex),
            None => unlock_by_row(mutex),
        }
    }
}

#[inline(never)]
unsafe extern "C" fn unlock_by_row(mutex: *mut pthread_mutex_t) -> c_int {
    // SAFETY: the crate's contract.
    unsafe {
        if !known(mutex).is_some_and(|(me, row)| me.end_plain_hold(me.lane(row), Some(row))) {
            hooks::unlock(mutex)
        } else if Normal::at(mutex).is_some_and(Normal::unlock_quietly) {
            0
        } else {
            unlock_unrecorded(mutex)
        }
    }
}

/// Ends the hold, if it is a plain one and the last that `take` began.
#[inline(always)]
fn end_last_hold(mutex: *mut pthread_mutex_t) -> bool {
    Me::enrolled().is_some_and(|me| {
        let scratch = &me.thread.scratch;
        // SAFETY: it was stored with the address, and rows are never unmapped.
        let lane = || unsafe { &*(scratch.last_lane.load(Relaxed) as *const Lane) };
        scratch.last_mutex.load(Relaxed) == mutex as u64 && me.end_plain_hold(lane(), None)
    })
}

/// `pthread_mutex_trylock` with nothing recorded.
#[inline(always)]
pub unsafe fn attempt(mutex: *mut pthread_mutex_t, me: Me) -> c_int {
    // SAFETY: the crate's contract.
    unsafe {
        match Normal::at(mutex) {
            Some(normal) if normal.try_lock(me.tid()) => 0,
            Some(_) => libc::EBUSY,
            None => try_lock_unrecorded(mutex),
        }
    }
}

/// The thread and the mutex, if both have rows already.
#[inline(always)]
fn known(mutex: *mut pthread_mutex_t) -> Option<(Me, &'static Row<Mutex>)> {
    let me = Me::enrolled()?;
    Some((me, me.find(mutex.addr())?))
}

/// The start of glibc's normal, private mutex.
///
/// Without contention, glibc does nothing to it but the steps below, and most of its time goes in
/// getting to them. Taking those steps here pays for much of the recording. Sleeping and waking
/// stay glibc's, and neither side can tell which of them took the mutex.
#[repr(C)]
struct Normal {
    /// 0 if it is free, 1 if it is held, and 2 if a thread may also be asleep on it.
    lock: AtomicU32,
    count: AtomicU32,
    owner: AtomicU32,
    users: AtomicU32,
    kind: AtomicU32,
}

/// Set in the kind of a mutex whose attributes asked for the normal type by name.
const NO_ELISION: u32 = 0x200;

impl Normal {
    /// # Safety
    /// `mutex` is initialised, and stays alive for as long as it is used.
    #[inline(always)]
    unsafe fn at<'a>(mutex: *mut pthread_mutex_t) -> Option<&'a Self> {
        // SAFETY: the caller's promise; the layouts agree, and every field is interior-mutable.
        let normal = unsafe { &*mutex.cast::<Self>() };
        let is_normal = || normal.kind.load(Relaxed) & !NO_ELISION == 0;
        (config::is_profiling_glibc() && is_normal()).then_some(normal)
    }

    #[inline(always)]
    fn try_lock(&self, tid: u32) -> bool {
        // Acquire: pairs with the release in `unlock_quietly`, or in glibc.
        let taken = self.change(0, 1, Acquire);
        if taken {
            self.set_owner(tid, 1);
        }
        taken
    }

    #[inline(always)]
    fn has_sleepers(&self) -> bool {
        self.lock.load(Relaxed) > 1
    }

    /// False if there is a thread to wake, and then the mutex is still to be unlocked.
    #[inline(always)]
    fn unlock_quietly(&self) -> bool {
        self.set_owner(0, -1);
        // Release: pairs with the next lock. On success the mutex is not touched again.
        let released = self.change(1, 0, Release);
        if !released {
            self.set_owner(0, 1);
        }
        released
    }

    /// Like glibc, it skips the atomic instruction while the process has one thread.
    #[inline(always)]
    fn change(&self, from: u32, to: u32, order: Ordering) -> bool {
        if !process::is_single_threaded() {
            return self.lock.compare_exchange(from, to, order, Relaxed).is_ok();
        }
        let matches = self.lock.load(Relaxed) == from;
        if matches {
            self.lock.store(to, Relaxed);
        }
        matches
    }

    #[inline(always)]
    fn set_owner(&self, tid: u32, more_users: i32) {
        self.owner.store(tid, Relaxed);
        let users = self.users.load(Relaxed).wrapping_add_signed(more_users);
        self.users.store(users, Relaxed);
    }
}
