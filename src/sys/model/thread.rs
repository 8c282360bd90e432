//! Threads in the models. Everything repeats from one execution to the next, as loom requires.

use core::cell::Cell;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::clock::Nanos;

#[derive(Default)]
pub struct Local {
    tid: u32,
    random: Cell<u32>,
    pub last_node: Cell<u32>,
    pub vain_spins: Cell<u32>,
    pub hog_score: Cell<u32>,
    pub unspun_waits: Cell<u32>,
    /// What the thread knows of its priority, and what the kernel does.
    pub priority: Cell<u8>,
    pub kernel_priority: Cell<u8>,
    pub pause: Cell<u32>,
    pub waited_at: Cell<Nanos>,
    pub savings: Cell<Nanos>,
    pub sleep_price: Cell<Nanos>,
    pub released_at: Cell<Nanos>,
    pub respite_ends: Cell<Nanos>,
    pub collisions_drained_at: Cell<Nanos>,
    /// The sum of the sleeps that it has asked for.
    pub slept: Cell<Nanos>,
}

loom::lazy_static! {
    static ref STARTED: AtomicU32 = AtomicU32::new(0);
    static ref SPINS: AtomicU32 = AtomicU32::new(0);
}

std::thread_local! {
    /// Each thread's first `collisions_drained_at`.
    pub static BUCKET_AT_START: Cell<Nanos> = const { Cell::new(0) };
}

loom::thread_local! {
    static LOCAL: Local = Local {
        tid: STARTED.fetch_add(1, Relaxed) + 1,
        collisions_drained_at: BUCKET_AT_START.get().into(),
        ..Local::default()
    };
}

pub fn local() -> &'static Local {
    // SAFETY: the value stays in place until its thread ends, and `Local` is not `Sync`.
    LOCAL.with(|local| unsafe { &*core::ptr::from_ref(local) })
}

pub fn pointer() -> usize {
    tid() as usize
}

pub fn tid() -> u32 {
    local().tid
}

pub fn priority() -> u8 {
    local().priority.get()
}

/// Every thread draws the same numbers, so they collide as often as they can.
pub fn random() -> u32 {
    local().random.replace(local().random.get() + 1)
}

/// Two spinners can take turns for ever, so after this many spins loom stops trying other schedules.
/// It still runs this one to its end.
static EXPLORED_SPINS: LazyLock<u32> = LazyLock::new(|| {
    std::env::var("LOOM_MAX_SPINS").map_or(2, |spins| {
        spins.parse().expect("LOOM_MAX_SPINS is a number")
    })
});

/// Lets a scenario spin for as long as it takes to set its scene, and explores what follows.
pub fn unexplored(set_scene: impl FnOnce()) {
    SPINS.store(u32::MAX / 2, Relaxed);
    loom::stop_exploring();
    set_scene();
    loom::explore();
    SPINS.store(1, Relaxed);
}

/// Has loom try other schedules for this many more spins than usual.
pub fn allow_spins(spins: u32) {
    SPINS.fetch_sub(spins, Relaxed);
}

pub fn relax() {
    // The first call only sets the scenario up.
    if SPINS.fetch_add(1, Relaxed) == *EXPLORED_SPINS + 1 {
        loom::skip_branch();
    }
    loom::thread::yield_now();
}

pub fn yield_now() {
    relax();
}

pub fn timer_slack() -> Option<Nanos> {
    None
}

pub fn sleep(span: Nanos) {
    local().slept.set(local().slept.get().saturating_add(span));
    relax();
}
