//! The pthread calls as they are while profiling, for any mutex in any state.
//!
//! A lock becomes a try and, only if that fails, a wait that is timed.

use core::ffi::c_int;
use core::sync::atomic::Ordering::Relaxed;

use libc::{EBUSY, EOWNERDEAD, ETIMEDOUT, clockid_t, pthread_mutex_t, timespec};
use lockwork::sys::clock::Deadline;

use super::holds::bump;
use super::layout::{Mutex, Row, Wait};
use super::me::Me;
use super::usual::attempt;
use super::waits::Start;
use crate::mutex::{
    clock_lock_unrecorded, lock_unrecorded, try_lock_unrecorded, unlock_unrecorded,
};
use crate::object::Object;

/// Makes the process's file before the program can give up the right to, or its descriptors.
pub fn start() {
    Me::get();
}

#[inline(never)]
pub(super) unsafe extern "C" fn lock(mutex: *mut pthread_mutex_t, caller: usize) -> c_int {
    // SAFETY: the crate's contract.
    unsafe { acquire(mutex, caller, Wait::BLOCKED, || lock_unrecorded(mutex)) }
}

/// A lock whose try has failed already.
#[cold]
#[inline(never)]
pub(super) unsafe extern "C" fn lock_busy(mutex: *mut pthread_mutex_t, caller: usize) -> c_int {
    // SAFETY: the crate's contract.
    unsafe {
        match look_up(mutex) {
            Some(found) => wait(found, mutex, caller, Wait::BLOCKED, &|| {
                lock_unrecorded(mutex)
            }),
            None => lock_unrecorded(mutex),
        }
    }
}

/// The lock at the end of a condition wait, which can be contended like any other.
pub unsafe fn relock(mutex: *mut pthread_mutex_t) -> c_int {
    // SAFETY: the crate's contract.
    unsafe { lock(mutex, find_caller()) }
}

#[inline(never)]
pub unsafe fn clock_lock(
    mutex: *mut pthread_mutex_t,
    clock: clockid_t,
    until: *const timespec,
) -> c_int {
    // SAFETY: the crate's contract.
    let block = move || unsafe { clock_lock_unrecorded(mutex, clock, until) };
    // A bad clock is an error even if the mutex is free.
    if Deadline::check_clock(clock).is_err() {
        return block();
    }
    // SAFETY: the crate's contract.
    unsafe { acquire(mutex, find_caller(), Wait::BLOCKED_WITH_DEADLINE, block) }
}

#[inline(never)]
pub(super) unsafe extern "C" fn try_lock(mutex: *mut pthread_mutex_t, caller: usize) -> c_int {
    let found = look_up(mutex);
    // SAFETY: the crate's contract.
    let status = unsafe { try_lock_unrecorded(mutex) };
    match (found, status) {
        (Some((_, Some(row))), EBUSY) => _ = row.failed_tries.fetch_add(1, Relaxed),
        (Some((me, row)), _) => note_outcome(me, row, status, caller),
        (None, _) => {}
    }
    status
}

#[cold]
#[inline(never)]
pub(super) unsafe extern "C" fn unlock(mutex: *mut pthread_mutex_t) -> c_int {
    // SAFETY: the crate's contract.
    release(mutex, || unsafe { unlock_unrecorded(mutex) })
}

/// Follows `pthread_mutex_init`. Its caller says more about what a mutex is for than a locker does.
#[inline(never)]
pub fn initialised(mutex: *mut pthread_mutex_t) {
    if let Some(me) = Me::get() {
        me.retire(mutex.addr());
        me.add_if_room(mutex.addr());
    }
}

#[inline(never)]
pub fn destroyed(mutex: *mut pthread_mutex_t) {
    if let Some(me) = Me::get() {
        me.retire(mutex.addr());
    }
}

/// Surrounds a wait on glibc's condition variable, which releases and retakes the mutex unseen.
#[inline(never)]
pub fn waiting_in_glibc(mutex: *mut pthread_mutex_t, wait: impl FnOnce() -> c_int) -> c_int {
    let caller = find_caller();
    release(mutex, || 0);
    let status = wait();
    if let Some((me, row)) = look_up(mutex) {
        // A wait that times out, or rejects its deadline, ends with the mutex held.
        let held = if matches!(status, ETIMEDOUT | libc::EINVAL) {
            0
        } else {
            status
        };
        note_outcome(me, row, held, caller);
    }
    status
}

type Found = Option<&'static Row<Mutex>>;

/// `None` if the thread is not recorded; no row if the mutex is not.
#[inline(always)]
fn look_up(mutex: *mut pthread_mutex_t) -> Option<(Me, Found)> {
    let (me, address) = (Me::get()?, mutex.addr());
    Some((me, me.find(address).or_else(|| me.add_or_drop(address))))
}

fn find_caller() -> usize {
    let caller = Me::get().and_then(|me| me.aside(|| Some(me.caller())));
    caller.unwrap_or(0)
}

/// Takes the mutex as `block` would. `blocked` is the state of the wait, if there is one.
#[inline(always)]
unsafe fn acquire(
    mutex: *mut pthread_mutex_t,
    caller: usize,
    blocked: u32,
    block: impl Fn() -> c_int,
) -> c_int {
    let Some((me, row)) = look_up(mutex) else {
        return block();
    };
    // SAFETY: the crate's contract.
    unsafe {
        // glibc's try leaves a robust mutex locked if it finds it unrecoverable, so the owner has
        // to say whether there will be a wait.
        let object = Object::at(mutex);
        let status = match object.is_robust() {
            true if [0, me.tid()].contains(&object.owner()) => block(),
            false if attempt(mutex, me) == 0 => 0,
            // Whatever stopped a try, the lock will wait for it or give its own error.
            _ => return wait((me, row), mutex, caller, blocked, &block),
        };
        note_outcome(me, row, status, caller);
        status
    }
}

#[cold]
unsafe fn wait(
    (me, mut row): (Me, Found),
    mutex: *mut pthread_mutex_t,
    caller: usize,
    blocked: u32,
    block: &dyn Fn() -> c_int,
) -> c_int {
    // SAFETY: the crate's contract.
    let (address, object) = (mutex.addr(), unsafe { Object::at(mutex) });
    // SAFETY: the crate's contract.
    let retry = || object.owner() == 0 && !object.is_robust() && unsafe { attempt(mutex, me) } == 0;
    let start = me.aside(|| {
        row = row.or_else(|| me.add_contended(address));
        Some(me.begin_wait(row, object.owner(), blocked, retry))
    });
    let status = match start {
        Some(Start::Over) => 0,
        _ => block(),
    };
    if let Some(Start::OnView { began, is_sample }) = start {
        me.aside(|| {
            // An error, such as `EDEADLK`, was not a wait.
            if !matches!(status, 0 | EOWNERDEAD | ETIMEDOUT) {
                return me.withdraw_wait().map(drop);
            }
            let ended = me.end_wait(began);
            if row.is_none() {
                row = me
                    .add_by_lot(address, ended - began)
                    .inspect(|row| me.move_wait(row));
            }
            match (row, status) {
                (Some(row), 0) => me.carry_wait_into_hold(row, ended, is_sample),
                _ => me.settle_wait(),
            }
            Some(())
        });
    }
    note_outcome(me, row, status, caller);
    status
}

#[inline(always)]
fn note_outcome(me: Me, row: Found, status: c_int, caller: usize) {
    match (row, status) {
        (Some(row), 0) => _ = me.begin_hold(row, me.lane(row), caller),
        (Some(row), EOWNERDEAD) => {
            me.forget_holder(row);
            me.begin_hold(row, me.lane(row), caller);
        }
        (None, 0 | EOWNERDEAD) => _ = bump(&me.thread.dropped_acquisitions),
        _ => {}
    }
}

/// A release with something to record, which is done once the mutex is free.
fn release(mutex: *mut pthread_mutex_t, unlock: impl FnOnce() -> c_int) -> c_int {
    let Some((me, row)) = Me::get().and_then(|me| Some((me, me.find(mutex.addr())?))) else {
        return unlock();
    };
    let lane = me.held_lane(row);
    let holder = lane.map(|lane| (lane, lane.holder.load(Relaxed), lane.depth.load(Relaxed)));
    let hold = me.end_hold(row, lane);
    let status = unlock();
    if status == 0 {
        me.aside(|| {
            me.settle_ended_wait();
            hold.map(|hold| me.record_hold(&hold))
        });
    } else if let Some((lane, holder, depth)) = holder {
        // The mutex is another thread's, and has refused.
        lane.holder.store(holder, Relaxed);
        lane.depth.store(depth, Relaxed);
    }
    status
}
