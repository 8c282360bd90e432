//! The file of records that a profiled process writes and `lockwork profile` reads.
//!
//! The drop-in and the command both compile this module. The file is sparse and starts as zeros,
//! which is a valid state of every type here. Every field is an atomic and no update spans a
//! lock, so the file can be read at any instant, that of a `SIGKILL` included.
//!
//! Times are nanoseconds of `CLOCK_MONOTONIC`.

use core::ops::{Deref, Range};
use core::sync::atomic::{AtomicU8, AtomicU32, AtomicU64};

/// Names the folder for the files, and turns recording on.
pub const VARIABLE: &str = "LOCKWORK_PROFILE";

/// Ends in a version number, which changes with the layout.
pub const MAGIC: u64 = u64::from_le_bytes(*b"lockwk01");

/// All that one process image records. `fork` and `exec` each begin a new file.
#[repr(C)]
pub struct Records {
    pub header: Header,
    pub threads: Arena<Thread, THREADS>,
    pub modules: Arena<Module, MODULES>,
    pub stacks: Arena<Stack, STACKS>,
    pub sites: Arena<Site, SITES>,
    pub details: Arena<Detail, DETAILS>,
    pub mutexes: Arena<Mutex, MUTEXES>,
}

pub const THREADS: usize = 1 << 15;
pub const MODULES: usize = 1 << 10;
pub const STACKS: usize = 3 << 13;
pub const SITES: usize = 1 << 17;
pub const DETAILS: usize = 1 << 12;
pub const MUTEXES: usize = 3 << 15;

#[repr(C)]
pub struct Header {
    /// Written last: until then the rest means nothing.
    pub magic: AtomicU64,
    pub began: AtomicU64,
    pub pid: AtomicU32,
    /// Threads that found no free row, and of which nothing is recorded.
    pub dropped_threads: AtomicU32,
    /// A HyperLogLog sketch of the addresses of the mutexes that found no free row.
    pub dropped_mutexes: [AtomicU8; SKETCH],
    /// The arguments, each ending in a zero byte.
    pub command: [AtomicU8; 2048],
}

pub const SKETCH: usize = 1024;

/// A row's place in its arena.
pub type Id = u32;

/// Row 0 of each arena is never handed out. It stands for whatever found no room.
pub const NONE: Id = 0;

/// Rows that are handed out in order and never taken back, so that only pages in use are touched.
/// It is aligned to the largest size of page.
#[repr(C, align(65536))]
pub struct Arena<T, const N: usize> {
    pub fill: Fill,
    pub rows: [Row<T>; N],
}

#[repr(C, align(64))]
pub struct Fill {
    /// The last row that was handed out.
    pub last: AtomicU32,
    /// How many rows are known to have memory behind them.
    pub backed: AtomicU32,
}

#[repr(C)]
pub struct Row<T> {
    /// What the row is looked up by; written once the value is ready, and never 0.
    pub key: AtomicU64,
    /// The next row in the same bucket of the recorder's index.
    pub next: AtomicU32,
    pub id: AtomicU32,
    pub value: T,
}

impl<T> Deref for Row<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

/// A thread and its latest wait. The key is its thread id. Only that thread writes the row.
#[repr(C)]
pub struct Thread {
    /// Acquisitions of mutexes that have no row.
    pub dropped_acquisitions: AtomicU64,
    pub wait: Wait,
    /// The recorder's own notes, which the command ignores.
    pub scratch: Scratch,
}

#[repr(C)]
pub struct Wait {
    pub state: AtomicU32,
    pub mutex: AtomicU32,
    pub stack: AtomicU32,
    /// The thread that the mutex itself named as its owner when the wait began.
    pub owner: AtomicU32,
    pub began: AtomicU64,
    pub ended: AtomicU64,
    /// Earlier waits for the same mutex, for which this one's stack is the sample.
    pub brief: Brief,
}

impl Wait {
    /// Every wait so far is in the totals.
    pub const SETTLED: u32 = 0;
    pub const BLOCKED: u32 = 1;
    pub const BLOCKED_WITH_DEADLINE: u32 = 2;
    /// Over, but not in the totals: they are updated after the critical section.
    pub const ENDED: u32 = 3;
}

#[repr(C)]
pub struct Scratch {
    /// The process's epoch plus one, by which a forked child knows that the row is its parent's.
    pub next_epoch: AtomicU64,
    /// Set while the thread runs one of the recorder's slow paths.
    pub busy: AtomicU64,
    pub random: AtomicU64,
    /// Addresses of the thread's stack that are known to be readable.
    pub stack_start: AtomicU64,
    pub stack_end: AtomicU64,
    /// The address of the mutex that the thread took last, and that of the lane it used.
    pub last_mutex: AtomicU64,
    pub last_lane: AtomicU64,
}

/// The program or one of its shared libraries.
#[repr(C)]
pub struct Module {
    pub start: AtomicU64,
    pub end: AtomicU64,
    /// What the loader added to the addresses in the file.
    pub bias: AtomicU64,
    /// The file's modification time in whole seconds, and its size: 0 if they are not known.
    pub modified: AtomicU64,
    pub size: AtomicU64,
    /// Ends at the first zero byte.
    pub path: [AtomicU8; 968],
}

/// An address as a module and an address in that module's file, so that it outlives `dlclose`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Place(pub u64);

impl Place {
    pub const UNKNOWN: Self = Self(0);
    pub const OFFSET_BITS: u32 = 48;

    /// With [`NONE`] for the module, the offset is a plain address.
    pub fn new(module: Id, offset: u64) -> Self {
        Self((u64::from(module) << Self::OFFSET_BITS) | Self(offset).offset())
    }

    pub fn module(self) -> Id {
        (self.0 >> Self::OFFSET_BITS) as Id
    }

    pub fn offset(self) -> u64 {
        self.0 & ((1 << Self::OFFSET_BITS) - 1)
    }
}

pub const DEPTH: usize = 61;

/// The [`Place`]s of return addresses, innermost first. The key is their hash.
#[repr(C)]
pub struct Stack {
    pub depth: AtomicU64,
    pub frames: [AtomicU64; DEPTH],
}

/// What one call stack has had to do with the waits for one mutex. The key is a [`SiteKey`].
#[repr(C)]
pub struct Site {
    pub count: AtomicU64,
    pub time: AtomicU64,
}

#[derive(Clone, Copy)]
pub struct SiteKey {
    pub mutex: Id,
    pub stack: Id,
    pub role: Role,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Waiter = 1,
    /// The stack's first frame took the mutex; the others are the stack that released it.
    Holder = 2,
}

impl SiteKey {
    pub fn pack(self) -> u64 {
        (u64::from(self.mutex) << 32) | (u64::from(self.stack) << 2) | self.role as u64
    }

    pub fn unpack(key: u64) -> Self {
        Self {
            mutex: (key >> 32) as Id,
            stack: key as Id >> 2,
            role: match key & Role::Holder as u64 {
                0 => Role::Waiter,
                _ => Role::Holder,
            },
        }
    }
}

/// One mutex. The key is its address, plus [`Mutex::DESTROYED`] once it is that.
///
/// The row is three cache lines: what every call reads, what the holder writes, and the totals.
#[repr(C)]
pub struct Mutex {
    pub detail: AtomicU32,
    /// The stack that initialised the mutex or, failing that, first locked it.
    pub first_use: AtomicU32,
    /// Where the mutex lies, if it is a global.
    pub place: AtomicU64,
    /// How many times the same stack has set up a mutex at this address.
    pub instances: AtomicU64,
    /// Not 0 if the row was made late, at a wait, and misses what went before.
    pub partial: AtomicU32,
    pub waiters: AtomicU32,
    /// When, on average, the waiters' time was last charged to a holder; 0 if no charge is due.
    pub charge_from: AtomicU64,
    /// How many more holders to charge even if they are brief.
    pub charges_left: AtomicU64,
    /// The only lane, until there is a [`Detail`].
    pub lane: Lane,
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

impl Mutex {
    pub const DESTROYED: u64 = 1 << 63;
}

/// What the holder of a mutex writes. The mutex itself guards it, so plain stores will do.
#[repr(C)]
pub struct Lane {
    pub acquisitions: AtomicU64,
    /// The count of acquisitions at which the next hold is timed.
    pub next_sample: AtomicU64,
    /// The holder's thread id, or 0.
    pub holder: AtomicU32,
    /// How many more times the holder has taken a recursive mutex.
    pub depth: AtomicU32,
    /// The plain address that the holder's call returned to.
    pub taken_at: AtomicU64,
    /// When the hold began, if it is being timed.
    pub since: AtomicU64,
    /// How many holds this one stands for, if it is a sample.
    pub weight: AtomicU64,
    pub brief: Brief,
}

/// Waits that were over too soon to be worth a stack each, and that are not yet in the totals.
#[repr(C)]
pub struct Brief {
    pub waits: AtomicU64,
    pub time: AtomicU64,
}

pub const LANES: usize = 8;

/// What a mutex gets once threads have waited for it.
#[repr(C)]
pub struct Detail {
    unused: [AtomicU64; 6],
    /// Threads count in different cache lines, so that none has to fetch one while it holds.
    pub lanes: [Lane; LANES],
    pub histogram: [AtomicU64; BUCKETS],
}

/// Eight buckets for each doubling, up to 2^40 ns: eighteen minutes.
pub const BUCKETS: usize = 304;

/// The bucket that counts a wait of `time`.
pub fn bucket(time: u64) -> usize {
    let shift = (time | 8).ilog2() - 3;
    (shift as usize * 8 + (time >> shift) as usize).min(BUCKETS - 1)
}

/// The waits that `bucket` counts. The last one also counts all that are longer.
pub fn bucket_range(bucket: usize) -> Range<u64> {
    let shift = (bucket / 8).saturating_sub(1);
    let start = (bucket - shift * 8) as u64;
    (start << shift)..((start + 1) << shift)
}

// Rows that different threads write must not share cache lines.
const _: () = {
    assert!(size_of::<Row<Thread>>() == 128);
    assert!(size_of::<Row<Mutex>>() == 192);
    assert!(size_of::<Row<Detail>>().is_multiple_of(64));
    assert!(size_of::<Lane>() == 64);
};
