//! Recording any call, on any lock in any state.
//!
//! A lock becomes a try and, only if that fails, a wait that is timed. Results are pthread's.

use core::ffi::c_int;
use core::sync::atomic::Ordering::Relaxed;

use libc::{EBUSY, ENOTRECOVERABLE, EOWNERDEAD, EPERM, ETIMEDOUT};
use lockwork::sys::clock;
use lockwork_records::{Kind, Wait};

use crate::charges::Mark;
use crate::holds::{bump, time_from};
use crate::locks::LockRow;
use crate::me::Me;

/// One attempt to take a lock.
#[derive(Clone, Copy)]
pub struct Call {
    pub address: usize,
    pub kind: Kind,
    /// The address in the program that the call returns to, or 0.
    pub caller: usize,
    pub has_deadline: bool,
}

/// What a try found.
pub enum Tried {
    /// The call is over, with this result.
    Done(c_int),
    /// It must wait. The lock names this thread as its owner, or 0.
    Busy { owner: u32 },
}

/// The row of a whole lock, and the one that counts this kind of call.
#[derive(Clone, Copy)]
struct Rows {
    lock: LockRow,
    side: LockRow,
}

/// `None` if the thread is not recorded. Its row's last thread may have left a wait there.
#[inline]
fn me() -> Option<Me> {
    Me::enrolled_or_else(Me::settle_wait)
}

/// The address that the program's call into the drop-in will return to, or 0. It unwinds, so it is
/// for calls that cannot simply be told.
pub fn caller() -> usize {
    let caller = me().and_then(|me| me.aside(|| Some(me.caller())));
    caller.unwrap_or(0)
}

impl Call {
    /// Takes the lock as `block` would, if `attempt` does not.
    #[inline(always)]
    pub fn acquire(self, attempt: impl FnOnce() -> Tried, block: impl Fn() -> c_int) -> c_int {
        let Some(me) = me() else {
            return block();
        };
        let rows = self.look_up(me);
        match attempt() {
            Tried::Done(status) => self.note(me, rows, status),
            Tried::Busy { owner } => self.wait(me, rows, owner, &block),
        }
    }

    /// The same when the try has been made already.
    #[inline(always)]
    pub fn acquire_after(self, tried: Tried, block: impl Fn() -> c_int) -> c_int {
        match (me(), &tried) {
            (None, &Tried::Done(status)) => status,
            _ => self.acquire(|| tried, block),
        }
    }

    #[inline(always)]
    pub fn try_acquire(self, attempt: impl FnOnce() -> c_int) -> c_int {
        let Some(me) = me() else {
            return attempt();
        };
        let (rows, status) = (self.look_up(me), attempt());
        if let (Some(rows), EBUSY) = (rows, status) {
            rows.side.failed_tries.fetch_add(1, Relaxed);
        }
        self.note(me, rows, status)
    }

    /// Surrounds a condition `wait` that is not the drop-in's. glibc's releases and retakes the
    /// mutex unseen, but a wrapper may do so by calls that are recorded.
    pub fn around_unseen_wait(self, wait: impl FnOnce() -> c_int) -> c_int {
        let levels = self.levels_held();
        release(self.address, self.kind, || 0);
        let status = wait();
        self.retake(levels, status);
        status
    }

    /// Not inlined, since a fiber may come back from its wait on another thread.
    #[inline(never)]
    fn retake(self, levels: u32, status: c_int) {
        if self.levels_held() < levels.max(1) {
            self.try_acquire(|| match status {
                EPERM | EOWNERDEAD | ENOTRECOVERABLE => status,
                // A wait that times out, or rejects its deadline, ends with the mutex held.
                _ => 0,
            });
        }
    }

    /// How many times over the records have this thread holding the lock.
    fn levels_held(self) -> u32 {
        let lane = me().and_then(|me| {
            let lane = me.held_lane(me.find(me.key(self.address, self.kind))?)?;
            (lane.holder.load(Relaxed) == me.tid()).then_some(lane)
        });
        lane.map_or(0, |lane| lane.depth.load(Relaxed) + 1)
    }

    #[inline(always)]
    fn look_up(self, me: Me) -> Option<Rows> {
        let key = me.key(self.address, self.kind);
        self.rows(me, me.find(key).or_else(|| me.add_or_drop(key)))
    }

    #[inline(always)]
    fn rows(self, me: Me, lock: Option<LockRow>) -> Option<Rows> {
        let (lock, side) = (lock?, me.side(lock?, self.kind)?);
        Some(Rows { lock, side })
    }

    #[cold]
    fn wait(self, me: Me, mut rows: Option<Rows>, owner: u32, block: &dyn Fn() -> c_int) -> c_int {
        let key = me.key(self.address, self.kind);
        let state = match self.has_deadline {
            true => Wait::BLOCKED_WITH_DEADLINE,
            false => Wait::BLOCKED,
        };
        let began = me.aside(|| {
            rows = rows.or_else(|| self.rows(me, me.add_contended(key)));
            Some(me.begin_wait(rows.map(|rows| rows.side), self.caller, owner, state))
        });
        let status = block();
        me.aside(|| {
            let began = began?;
            // An error, such as `EDEADLK`, was not a wait.
            if !matches!(status, 0 | EOWNERDEAD | ETIMEDOUT) {
                return me.withdraw_wait().map(drop);
            }
            let ended = clock::now();
            me.end_wait(began, ended);
            if rows.is_none() {
                rows = self.rows(me, me.add_by_lot(key, ended.saturating_sub(began)));
                rows.inspect(|rows| me.move_wait(rows.side));
            }
            match rows.filter(|_| status == 0 && self.kind != Kind::Reads) {
                // The release will settle the wait, outside the critical section.
                Some(rows) => time_from(me.lane(rows.lock), ended),
                None => me.settle_wait(),
            }
            Some(())
        });
        self.note(me, rows, status)
    }

    /// Records the call's outcome, and passes it on.
    #[inline(always)]
    fn note(self, me: Me, rows: Option<Rows>, status: c_int) -> c_int {
        match (rows, status) {
            (Some(Rows { lock, side }), 0) if self.kind == Kind::Reads => {
                me.begin_read(lock, side, self.caller);
            }
            (Some(Rows { lock, .. }), 0 | EOWNERDEAD) => {
                if status == EOWNERDEAD {
                    me.forget_holder(lock);
                }
                let reads = (self.kind == Kind::Writes).then(|| me.records().reads(lock));
                let mut sides = reads.flatten().into_iter().chain([lock]);
                let is_wanted = sides.any(|side| side.charge_from.load(Relaxed) != 0);
                me.begin_hold(lock, me.lane(lock), self.caller, is_wanted);
            }
            (None, 0 | EOWNERDEAD) => _ = bump(&me.thread().dropped_acquisitions),
            _ => {}
        }
        status
    }
}

/// Releases by `unlock`, and records the hold once the lock is free. For a read-write lock, `kind`
/// is [`Kind::Writes`] however it is held.
#[inline]
pub fn release(address: usize, kind: Kind, unlock: impl FnOnce() -> c_int) -> c_int {
    release_marked(address, kind, None, unlock)
}

/// The same for a mutex in which a waiter may have left a mark.
#[inline]
pub fn release_marked(
    address: usize,
    kind: Kind,
    mark: Option<Mark>,
    unlock: impl FnOnce() -> c_int,
) -> c_int {
    let Some((me, lock)) = me().and_then(|me| Some((me, me.find(me.key(address, kind))?))) else {
        return unlock();
    };
    let read = (kind == Kind::Writes).then(|| me.own_read(lock)).flatten();
    let lane = read.is_none().then(|| me.held_lane(lock)).flatten();
    let holder = lane.map(|lane| (lane, lane.holder.load(Relaxed), lane.depth.load(Relaxed)));
    let is_own = read.is_some() || holder.is_some_and(|(_, tid, _)| tid == me.tid());
    let hold = match (kind, lane) {
        (Kind::Writes, None) => me.leave_read(lock, read),
        _ => me.leave_lane(lock, lane),
    };
    let ended = hold.and_then(|hold| me.end(hold, mark));
    let status = unlock();
    if status == 0 {
        // A hold that began before there was a row, or in a parent process, says nothing.
        if !is_own && (lane.is_some() || kind == Kind::Writes) {
            lock.handed_on.store(1, Relaxed);
        }
        me.aside(|| {
            me.settle_ended_wait();
            ended.map(|ended| me.record(&ended))
        });
    } else if let Some((lane, holder, depth)) = holder {
        // The lock is another thread's, and has refused.
        lane.holder.store(holder, Relaxed);
        lane.depth.store(depth, Relaxed);
    }
    status
}

/// Follows an `init` call. Its caller says more about what a lock is for than a locker does.
#[inline(never)]
pub fn initialised(address: usize, kind: Kind) {
    destroyed(address, kind);
    me().and_then(|me| me.add_if_room(me.key(address, kind)));
}

#[inline(never)]
pub fn destroyed(address: usize, kind: Kind) {
    if let Some(me) = me() {
        // An `init` call may have been made over a lock that was held.
        me.retire(me.key(address, kind), |lock| me.forget_holder(lock));
    }
}
