//! The pthread calls as they are while profiling.
//!
//! A lock becomes a try and, only if that fails, a timed wait. So the usual path reads no clock:
//! it finds the mutex's row, and counts in a cache line that the thread most likely has.

use core::ffi::c_int;
use core::sync::atomic::Ordering::Relaxed;

use libc::{EBUSY, EOWNERDEAD, ETIMEDOUT, clockid_t, pthread_mutex_t, timespec};
use lockwork::sys::clock::Deadline;
use lockwork::sys::process;

use super::arch::pass_return_address;
use super::holds::bump;
use super::layout::{Mutex, Row, Wait};
use super::me::Me;
use crate::mutex::{
    clock_lock_unrecorded, lock_unrecorded, try_lock_unrecorded, unlock_unrecorded,
};
use crate::object::Object;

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

/// Makes the process's file before the program can give up the right to, or its descriptors.
pub fn start() {
    Me::get();
}

unsafe extern "C" fn lock_from(mutex: *mut pthread_mutex_t, caller: usize) -> c_int {
    // SAFETY: the crate's contract.
    unsafe { acquire(mutex, caller, Wait::BLOCKED, move || lock_unrecorded(mutex)) }
}

/// The lock at the end of a condition wait, which can be contended like any other.
pub unsafe fn relock(mutex: *mut pthread_mutex_t) -> c_int {
    // SAFETY: the crate's contract.
    unsafe { lock_from(mutex, find_caller()) }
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

unsafe extern "C" fn try_lock_from(mutex: *mut pthread_mutex_t, caller: usize) -> c_int {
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

#[inline(never)]
pub unsafe extern "C" fn unlock(mutex: *mut pthread_mutex_t) -> c_int {
    let find = |me: Me| Some((me, me.find(mutex.addr())?));
    let is_plain = Me::enrolled()
        .and_then(find)
        .is_some_and(|(me, row)| me.end_plain_hold(row));
    // SAFETY: the crate's contract.
    unsafe {
        match is_plain {
            true => unlock_unrecorded(mutex),
            false => release(mutex, || unlock_unrecorded(mutex)),
        }
    }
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
    let me = Me::get()?;
    Some((
        me,
        me.find(mutex.addr())
            .or_else(|| me.add_or_drop(mutex.addr())),
    ))
}

fn find_caller() -> usize {
    let caller = Me::get().and_then(|me| me.aside(|| Some(me.caller())));
    caller.unwrap_or(0)
}

#[inline(always)]
unsafe fn acquire(
    mutex: *mut pthread_mutex_t,
    caller: usize,
    blocked: u32,
    block: impl Fn() -> c_int + Copy,
) -> c_int {
    let Some((me, row)) = look_up(mutex) else {
        return block();
    };
    // SAFETY: the crate's contract.
    let object = unsafe { Object::at(mutex) };
    // glibc's try is no stand-in for its lock in two cases. In a process with one thread it is
    // slower, and it leaves a robust mutex locked when it finds that unrecoverable.
    let status = if (process::is_single_threaded() || object.is_robust()) && object.owner() == 0 {
        block()
    } else if object.is_robust() && object.owner() != me.tid() {
        EBUSY
    } else {
        // SAFETY: the crate's contract.
        unsafe { try_lock_unrecorded(mutex) }
    };
    if !matches!(status, 0 | EOWNERDEAD) {
        let found = (row, mutex.addr(), object.owner());
        return wait(me, found, caller, blocked, block);
    }
    note_outcome(me, row, status, caller);
    status
}

#[cold]
#[inline(never)]
fn wait(
    me: Me,
    (mut row, address, owner): (Found, usize, u32),
    caller: usize,
    blocked: u32,
    block: impl Fn() -> c_int,
) -> c_int {
    let began = me.aside(|| {
        row = row.or_else(|| me.add_contended(address));
        Some(me.begin_wait(row, owner, blocked))
    });
    let status = block();
    let ended = me.aside(|| {
        let began = began?;
        // An error, such as `EDEADLK`, was not a wait.
        if !matches!(status, 0 | EOWNERDEAD | ETIMEDOUT) {
            me.withdraw_wait();
            return None;
        }
        let ended = me.end_wait(began);
        if row.is_none() {
            row = me
                .add_by_lot(address, ended - began)
                .inspect(|row| me.move_wait(row));
        }
        // Otherwise the release does this, outside the critical section.
        if status == ETIMEDOUT || row.is_none() {
            me.settle_wait();
        }
        Some(ended)
    });
    if let (Some(row), Some(ended), 0) = (row, ended, status) {
        me.lane(row).since.store(ended, Relaxed);
    }
    note_outcome(me, row, status, caller);
    status
}

#[inline(always)]
fn note_outcome(me: Me, row: Found, status: c_int, caller: usize) {
    match (row, status) {
        (Some(row), 0) => me.begin_hold(row, caller),
        (Some(row), EOWNERDEAD) => {
            me.forget_holder(row);
            me.begin_hold(row, caller);
        }
        (None, 0 | EOWNERDEAD) => _ = bump(&me.thread.dropped_acquisitions),
        _ => {}
    }
}

/// A release with something to record, which is done once the mutex is free.
#[cold]
#[inline(never)]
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
