//! The tables and their rows.

use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicU8, AtomicU32, AtomicU64};

use crate::arena::{Arena, Row};
use crate::histogram::BUCKETS;
use crate::timeline::Timeline;

/// All that one *family* records: a process, and the children that it forks. `exec` begins another.
///
/// A forked child finds the records already mapped, so nothing that it or its parent has done to
/// confine itself can keep it from them.
#[repr(C)]
pub struct Records {
    pub header: Header,
    pub processes: Arena<Process, PROCESSES>,
    pub threads: Arena<Thread, THREADS>,
    pub modules: Arena<Module, MODULES>,
    pub stacks: Arena<Stack, STACKS>,
    pub sites: Arena<Site, SITES>,
    pub details: Arena<Detail, DETAILS>,
    pub locks: Arena<Lock, LOCKS>,
    pub timeline: Timeline,
}

pub const PROCESSES: usize = 1 << 15;
pub const THREADS: usize = 1 << 15;
pub const MODULES: usize = 1 << 10;
pub const STACKS: usize = 3 << 13;
pub const SITES: usize = 1 << 17;
pub const DETAILS: usize = 1 << 12;
pub const LOCKS: usize = 3 << 15;

impl Records {
    /// Every lane of `lock`.
    pub fn lanes<'a>(&'a self, lock: &'a Lock) -> impl Iterator<Item = &'a Lane> {
        let detail = self.details.get(lock.detail.load(Relaxed));
        let more = detail.into_iter().flat_map(|detail| &detail.lanes);
        more.chain([&lock.lane])
    }

    /// The row that counts the reads of `lock`, if there have been any.
    #[inline]
    pub fn reads(&self, lock: &Lock) -> Option<&Row<Lock>> {
        self.locks.get(lock.reads.load(Relaxed))
    }
}

#[repr(C)]
pub struct Header {
    /// Processes and threads that found no free row, and of which nothing is recorded.
    pub dropped_processes: AtomicU32,
    pub dropped_threads: AtomicU32,
    /// A HyperLogLog sketch of the keys of the locks that found no free row.
    pub dropped_locks: [AtomicU8; SKETCH],
    /// The working folder and the text of `/proc/self/maps`, as they were at the start.
    pub folder: [AtomicU8; 1024],
    pub maps: [AtomicU8; 1 << 18],
    /// The list of the program's [wrappers](crate::wrappers).
    pub wrappers: [AtomicU8; 1 << 14],
}

pub const SKETCH: usize = 1024;

/// A process. The key is its id, in its own namespace.
#[repr(C)]
pub struct Process {
    pub began: AtomicU64,
    /// Of the threads whose rows have been taken over: the sum of their spans, and the most that
    /// one of them waited.
    pub past_thread_time: AtomicU64,
    pub past_most_waited: AtomicU64,
}

/// A thread and its latest wait. Only that thread writes the row.
#[repr(C)]
pub struct Thread {
    pub process: AtomicU32,
    pub tid: AtomicU32,
    /// Acquisitions of locks that have no row.
    pub dropped_acquisitions: AtomicU64,
    /// The first and the latest time at which the thread is known to have been alive.
    pub first_seen: AtomicU64,
    pub last_seen: AtomicU64,
    /// The sum of its settled waits.
    pub waited: AtomicU64,
    pub wait: Wait,
    /// Further ones are counted, and otherwise unknown.
    pub reads: [Read; 9],
    unused: AtomicU64,
}

#[repr(C)]
pub struct Wait {
    pub state: AtomicU32,
    pub lock: AtomicU32,
    pub stack: AtomicU32,
    /// The thread that the lock itself named as its owner when the wait began.
    pub owner: AtomicU32,
    pub began: AtomicU64,
    pub ended: AtomicU64,
    /// Not 0 if it counts among its row's `waiters`.
    pub is_announced: AtomicU32,
}

impl Wait {
    /// Every wait so far is in the totals.
    pub const SETTLED: u32 = 0;
    pub const BLOCKED: u32 = 1;
    pub const BLOCKED_WITH_DEADLINE: u32 = 2;
    /// Over, but not in the totals: they are updated after the critical section.
    pub const ENDED: u32 = 3;
}

/// A read lock that a thread holds. The other fields are as in a [`Lane`].
#[repr(C)]
pub struct Read {
    /// The row of the whole lock, or 0.
    pub lock: AtomicU32,
    pub weight: AtomicU32,
    pub taken_at: AtomicU64,
    pub since: AtomicU64,
}

/// The program or one of its shared libraries.
#[repr(C)]
pub struct Module {
    pub start: AtomicU64,
    pub end: AtomicU64,
    /// What the loader added to the addresses in the file.
    pub bias: AtomicU64,
    /// 0 if it is not known.
    pub fingerprint: AtomicU64,
    /// The loader's name for it, up to the first zero byte: empty for the program.
    pub name: [AtomicU8; 976],
}

pub const DEPTH: usize = 61;

/// The places of return addresses, innermost first. The key is their hash.
#[repr(C)]
pub struct Stack {
    pub depth: AtomicU64,
    pub frames: [AtomicU64; DEPTH],
}

/// What one call stack has had to do with the waits in one lock's row. The key is a `SiteKey`.
#[repr(C)]
pub struct Site {
    /// Its waits; or its holds that others waited for, and their time.
    pub count: AtomicU64,
    pub time: AtomicU64,
    /// How many of those holds were [long](LONG_HOLD), and the length of them all.
    pub long_holds: AtomicU64,
    pub held: AtomicU64,
}

/// A hold of this many nanoseconds costs more than putting a waiter to sleep and waking it, which
/// is all that the choice of lock can save.
pub const LONG_HOLD: u64 = 20_000;

/// One lock, or the reads of one. The key is a `LockKey`.
///
/// A call that does not wait touches only the row's first cache line, which ends inside `lane`.
#[repr(C)]
pub struct Lock {
    pub detail: AtomicU32,
    pub waiters: AtomicU32,
    /// When, on average, the waiters' time was last charged to a holder; 0 if no charge is due.
    pub charge_from: AtomicU64,
    /// The only lane, until there is a [`Detail`].
    pub lane: Lane,
    /// When the last charge was made, or else when the first waiter since then came.
    pub blocked_since: AtomicU64,
    /// Where the lock lies, if it is a global.
    pub place: AtomicU64,
    /// The stack that initialised the lock or, failing that, first took it.
    pub first_use: AtomicU32,
    /// How many times the same stack has set up a lock at this address.
    pub instances: AtomicU32,
    pub reads: AtomicU32,
    /// How many more holders to charge even if they are brief.
    pub charges_left: AtomicU8,
    /// Not 0 if the row was made late, at a wait, and misses what went before.
    pub partial: AtomicU8,
    /// Not 0 once a thread has released it that was not known to hold it.
    pub handed_on: AtomicU8,
    pub failed_tries: AtomicU64,
    pub waits: AtomicU64,
    pub wait_time: AtomicU64,
    pub longest_wait: AtomicU64,
    pub hold_samples: AtomicU64,
    /// The sum of the samples' weights, and of their times multiplied by their weights.
    pub hold_weight: AtomicU64,
    pub hold_time: AtomicU64,
    pub longest_hold: AtomicU64,
}

/// What the holder of a lock writes. The lock itself guards it, so plain stores will do. Readers
/// use only the counts.
#[repr(C)]
pub struct Lane {
    pub acquisitions: AtomicU64,
    /// The plain address that the holder's call returned to.
    pub taken_at: AtomicU64,
    /// The low half of the count of acquisitions that the next sample comes after.
    pub next_sample: AtomicU32,
    /// The holder's thread id, or 0.
    pub holder: AtomicU32,
    /// How many more times the holder has taken a recursive mutex.
    pub depth: AtomicU32,
    /// Not 0 if `since` is not.
    pub is_timed: AtomicU32,
    /// When the hold began, if it is being timed.
    pub since: AtomicU64,
    /// How many holds this one stands for, if it is a sample.
    pub weight: AtomicU32,
    /// The waits of this lane's threads since the lock became hot. The lock's own row has the rest.
    pub waits: AtomicU64,
    pub wait_time: AtomicU64,
}

pub const LANES: usize = 8;

/// What a lock gets once threads have waited for it, or have read it a great deal.
#[repr(C)]
pub struct Detail {
    unused: [AtomicU64; 6],
    /// Threads count in different cache lines, so that none has to fetch one while it holds.
    pub lanes: [Lane; LANES],
    pub histogram: [AtomicU64; BUCKETS],
}

// Rows that different threads write must not share cache lines.
const _: () = {
    assert!(size_of::<Row<Thread>>() == 320);
    assert!(size_of::<Row<Lock>>() == 192);
    assert!(size_of::<Row<Detail>>().is_multiple_of(64));
    assert!(size_of::<Lane>() == 64);
    assert!(size_of::<Records>() <= 66 << 20);
};
