//! Recording a mutex that nobody waits for, at a fraction of what the mutex itself costs.
//!
//! These paths read no clock and make no call but their last. They find the mutex's row, and count
//! in a cache line that the thread most likely has. Where they decline, nothing has changed, and
//! the general calls take over.

use core::ffi::c_int;
use core::sync::atomic::Ordering::Relaxed;

use lockwork_records::{Kind, Lane};

use crate::locks::LockRow;
use crate::me::Me;

/// A thread and a mutex that both have rows already.
pub struct Known {
    me: Me,
    address: usize,
    lock: LockRow,
    lane: &'static Lane,
}

impl Known {
    #[inline(always)]
    pub fn mutex(address: usize) -> Option<Self> {
        let me = Me::enrolled()?;
        let lock = me.find(me.key(address, Kind::Mutex))?;
        let lane = me.lane(lock);
        Some(Self {
            me,
            address,
            lock,
            lane,
        })
    }

    #[inline(always)]
    pub fn tid(&self) -> u32 {
        self.me.tid()
    }

    /// Notes that the thread has taken the mutex, by a call that returns to `caller`. It returns
    /// the lock's 0, so that it can be the last call.
    #[inline(always)]
    pub fn begin_hold(self, caller: usize) -> c_int {
        (self.me.local.last_taken).set((self.address, Some(self.lane)));
        (self.me).begin_hold(self.lock, self.lane, caller, self.is_wanted())
    }

    /// Ends the hold, if there is nothing more to record of it.
    #[inline(always)]
    pub fn end_hold(self) -> bool {
        !self.is_wanted() && self.me.end_plain_hold(self.lane)
    }

    #[inline(always)]
    fn is_wanted(&self) -> bool {
        self.lock.charge_from.load(Relaxed) != 0
    }
}

/// [`Known::end_hold`] with no look-up, for the mutex that the thread took last. The caller knows
/// that nobody is waiting.
#[inline(always)]
pub fn end_last_hold(address: usize) -> bool {
    Me::enrolled().is_some_and(|me| match me.local.last_taken.get() {
        (last, Some(lane)) if last == address => me.end_plain_hold(lane),
        _ => false,
    })
}
