//! Waiting on glibc's process-shared condition variable with a swapped mutex.
//!
//! glibc must not see the swapped mutex, so it gets a stand-in of its own format. The waiter locks
//! the stand-in before it unlocks the real mutex, and glibc unlocks the stand-in once the waiter is
//! registered. A signaller passes through the stand-in first, so it cannot fall into that gap. The
//! real mutex is private, so only this process's signallers can be ordered by it.

use core::cell::UnsafeCell;
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::Relaxed;

use libc::{PTHREAD_MUTEX_INITIALIZER, pthread_cond_t, pthread_mutex_t};
use lockwork::condvar::Relock;
use lockwork::sys::{Errno, Result, cancel};
use lockwork::wait::Stamp;

use crate::glibc;
use crate::limit::Limit;

struct StandIn(UnsafeCell<pthread_mutex_t>);

// SAFETY: it is a mutex.
unsafe impl Sync for StandIn {}

static STAND_IN: StandIn = StandIn(UnsafeCell::new(PTHREAD_MUTEX_INITIALIZER));
static STAMP: Stamp = Stamp::new();
/// Set before a waiter unlocks its mutex, which is what makes it visible to a signaller.
static EVER_USED: AtomicBool = AtomicBool::new(false);

fn lock_stand_in() {
    let stand_in = STAND_IN.0.get();
    // SAFETY: the mutex is static. After a fork its holder is gone, and the stamp keeps others out.
    unsafe {
        STAMP.refresh(|| stand_in.write(PTHREAD_MUTEX_INITIALIZER));
        glibc::pthread_mutex_lock(stand_in);
    }
}

fn unlock_stand_in() {
    // SAFETY: the mutex is static, and the caller holds it.
    unsafe { glibc::pthread_mutex_unlock(STAND_IN.0.get()) };
}

/// Returns once every waiter that has unlocked its mutex is registered with glibc.
#[inline]
pub fn let_waiters_in() {
    if EVER_USED.load(Relaxed) {
        lock_stand_in();
        unlock_stand_in();
    }
}

/// A cancellation point: no frame above holds anything to drop.
pub unsafe fn wait(cond: *mut pthread_cond_t, mutex: &impl Relock, limit: Limit) -> Result {
    // A malformed deadline must fail before the mutex has been let go.
    // SAFETY: the crate's contract.
    unsafe { limit.deadline(libc::CLOCK_REALTIME) }?;
    EVER_USED.store(true, Relaxed);
    lock_stand_in();
    let held = mutex.unlock_for_wait().inspect_err(|_| unlock_stand_in())?;
    // However the wait ends, glibc has locked the stand-in again by then.
    let finish = || {
        unlock_stand_in();
        mutex.relock(held)
    };
    // SAFETY: the crate's contract; we hold the stand-in, and nothing needs dropping.
    let outcome = unsafe {
        let wait = || limit.wait_in_glibc(cond, STAND_IN.0.get());
        cancel::guarded(wait, &|| _ = finish())
    };
    finish().and(Errno::check(outcome))
}
