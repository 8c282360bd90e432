//! Recording a mutex that nobody waits for, at a fraction of what the mutex itself costs.
//!
//! That is some fifty instructions, so each one here counts. These paths read no clock and make no
//! call but their last. Where they decline, nothing has changed, and the general calls take over.

use core::ffi::c_int;
use core::sync::atomic::Ordering::Relaxed;

use lockwork_records::{Kind, Lane};

use crate::holds::{bump, is_sample};
use crate::locks::LockRow;
use crate::me::Me;

/// A thread and a mutex that both have rows already.
pub struct Known {
    pub(crate) me: Me,
    address: usize,
    pub(crate) lock: LockRow,
    lane: &'static Lane,
}

impl Known {
    #[inline(always)]
    pub fn mutex(address: usize) -> Option<Self> {
        let me = Me::enrolled()?;
        Some(Self::new(
            me,
            address,
            me.find(me.key(address, Kind::Mutex))?,
        ))
    }

    /// The same with no search, if `hint` is the mutex's and this thread has ever been
    /// [given](Self::give_hint) one. Otherwise `hint` may be anything.
    #[inline(always)]
    pub fn by_hint(address: usize, hint: u32) -> Option<Self> {
        let me = Me::enrolled()?;
        let lock = me.records().locks.rows.get(hint as usize)?;
        let key = me.local.key_of_null.get() ^ address as u64;
        (lock.key.load(Relaxed) == key).then(|| Self::new(me, address, lock))
    }

    #[inline(always)]
    fn new(me: Me, address: usize, lock: LockRow) -> Self {
        Self {
            me,
            address,
            lock,
            lane: me.lane(lock),
        }
    }

    #[inline(always)]
    pub fn give_hint(&self) -> u32 {
        self.me.local.key_of_null.set(self.me.key(0, Kind::Mutex).0);
        self.lock.id()
    }

    #[inline(always)]
    pub fn tid(&self) -> u32 {
        self.me.tid()
    }

    /// Notes that the thread has taken the mutex, which is not recursive, by a call that returns to
    /// `caller`. It returns the lock's 0, so that it can be the last call.
    #[inline(always)]
    pub fn begin_hold(self, tid: u32, caller: usize) -> c_int {
        let (me, lane) = (self.me, self.lane);
        lane.holder.store(tid, Relaxed);
        lane.taken_at.store(caller as u64, Relaxed);
        if is_sample(lane, bump(&lane.acquisitions)) || self.is_wanted() {
            return me.time_hold(self.lock, lane);
        }
        me.local.plain_hold.set((self.address, Some(lane)));
        0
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

/// [`Known::end_hold`] with no look-up, if the thread's latest hold is of this mutex, began in
/// [`Known::begin_hold`], and is not being timed. It declines if `is_wanted` says that others wait.
#[inline(always)]
pub fn end_latest_hold(address: usize, is_wanted: impl FnOnce() -> bool) -> bool {
    let Some(me) = Me::enrolled() else {
        return false;
    };
    let (latest, lane) = me.local.plain_hold.get();
    // SAFETY: a lane is stored with every address, and a mutex's is never 0.
    let holder = || &unsafe { lane.unwrap_unchecked() }.holder;
    // The hold may have ended since, by this thread's release or by another's.
    if latest != address || holder().load(Relaxed) != me.tid() || is_wanted() {
        return false;
    }
    holder().store(0, Relaxed);
    true
}
