//! The kernel's side of a futex. A sleeper that nobody wakes sleeps for ever, which loom reports as
//! a deadlock: that is how a lost wake-up is found.

use core::cell::Cell;

use libc::{FUTEX_TID_MASK, FUTEX_WAITERS};
use loom::sync::{Condvar, Mutex, MutexGuard};

use super::atomic::Ordering::Relaxed;
use super::atomic::{AtomicU32, AtomicU64};
use super::clock::{Deadline, Nanos};
use super::{Errno, Result, thread};

pub const ANYBODY: u32 = u32::MAX;

struct Sleeper {
    word: usize,
    groups: u32,
    tid: u32,
    priority: u8,
    bell: &'static Condvar,
}

loom::lazy_static! {
    static ref SLEEPERS: Mutex<Vec<Sleeper>> = Mutex::default();
    static ref BELLS: [Condvar; loom::MAX_THREADS] = Default::default();
}

std::thread_local! {
    /// While it is set, no sleep times out, so that no limit can hide a lost wake.
    pub static HAS_NO_TIMERS: Cell<bool> = const { Cell::new(false) };
    static BEFORE_WAIT: Cell<Option<Box<dyn FnOnce()>>> = const { Cell::new(None) };
    static BEFORE_WAKE: Cell<Option<Box<dyn FnOnce()>>> = const { Cell::new(None) };
}

/// Has `action` happen just before the next wake.
pub fn before_next_wake(action: impl FnOnce() + 'static) {
    BEFORE_WAKE.set(Some(Box::new(action)));
}

/// Has `action` happen as the next [`wait`] enters the kernel.
pub fn before_next_wait(action: impl FnOnce() + 'static) {
    BEFORE_WAIT.set(Some(Box::new(action)));
}

type Kernel = MutexGuard<'static, Vec<Sleeper>>;

fn enter() -> Kernel {
    SLEEPERS.lock().unwrap()
}

fn sleep(
    mut kernel: Kernel,
    word: *const AtomicU32,
    groups: u32,
    deadline: Option<&Deadline>,
) -> Result {
    let deadline = deadline.filter(|_| !HAS_NO_TIMERS.get());
    let tid = thread::tid();
    let bell = &BELLS[tid as usize % BELLS.len()];
    let priority = thread::local().kernel_priority.get();
    let place = kernel.partition_point(|sleeper| sleeper.priority >= priority);
    let word = word.addr();
    kernel.insert(
        place,
        Sleeper {
            word,
            groups,
            tid,
            priority,
            bell,
        },
    );
    if deadline.is_some() {
        // The sleeper may use up a wake in the moment before it times out.
        drop(kernel);
        kernel = enter();
    }
    while let Some(place) = kernel.iter().position(|sleeper| sleeper.tid == tid) {
        if deadline.is_some() {
            kernel.remove(place);
            return Err(Errno::TIMEDOUT);
        }
        kernel = bell.wait(kernel).unwrap();
    }
    Ok(())
}

/// Wakes the first sleeper of `groups` on `word`, and returns its id.
fn wake(kernel: &mut Kernel, word: *const AtomicU32, groups: u32) -> Option<u32> {
    let place = kernel
        .iter()
        .position(|sleeper| sleeper.word == word.addr() && sleeper.groups & groups != 0)?;
    let sleeper = kernel.remove(place);
    sleeper.bell.notify_one();
    Some(sleeper.tid)
}

pub fn wait(word: &AtomicU32, expected: u32, deadline: Option<&Deadline>) -> Result {
    wait_among(word, expected, ANYBODY, deadline).map(drop)
}

pub fn wait_among(
    word: &AtomicU32,
    expected: u32,
    groups: u32,
    deadline: Option<&Deadline>,
) -> Result<bool> {
    if let Some(action) = BEFORE_WAIT.take() {
        action();
    }
    let kernel = enter();
    if word.load(Relaxed) != expected {
        return Ok(false);
    }
    sleep(kernel, word, groups, deadline).map(|()| true)
}

pub fn wait_among_wide(
    word: &AtomicU64,
    expected: u64,
    groups: u32,
    deadline: Option<&Deadline>,
) -> Result<bool> {
    if let Some(action) = BEFORE_WAIT.take() {
        action();
    }
    let kernel = enter();
    if word.load(Relaxed) as u32 != expected as u32 {
        return Ok(false);
    }
    sleep(kernel, core::ptr::from_ref(word).cast(), groups, deadline).map(|()| true)
}

pub fn wake_among(word: *const AtomicU32, limit: u32, groups: u32) -> usize {
    if let Some(action) = BEFORE_WAKE.take() {
        action();
    }
    let mut kernel = enter();
    (0..limit)
        .map_while(|_| wake(&mut kernel, word, groups))
        .count()
}

pub fn requeue_all(from: &AtomicU32, _: u32, to: *const AtomicU32) -> Result {
    let from = core::ptr::from_ref(from).addr();
    for sleeper in enter().iter_mut().filter(|sleeper| sleeper.word == from) {
        sleeper.word = to.addr();
    }
    Ok(())
}

/// A sleep with a time limit ends by itself, so it is only a chance for others to run.
pub fn wait_for(_: &AtomicU32, _: u32, span: Nanos) {
    thread::sleep(span);
}

/// How many threads are asleep, for a model that waits until one is.
pub fn sleepers() -> usize {
    enter().len()
}

pub fn wake_one(word: *const AtomicU32) {
    wake_among(word, 1, ANYBODY);
}

pub fn wake_all(word: *const AtomicU32) {
    wake_among(word, u32::MAX, ANYBODY);
}

pub fn lock_pi(word: &AtomicU32, deadline: Option<&Deadline>) -> Result {
    let kernel = enter();
    let claim = |owner| {
        Some(if owner == 0 {
            thread::tid()
        } else {
            owner | FUTEX_WAITERS
        })
    };
    match word.fetch_update(Relaxed, Relaxed, claim) {
        Ok(0) => Ok(()),
        _ => sleep(kernel, word, ANYBODY, deadline),
    }
}

pub fn unlock_pi(word: &AtomicU32) -> Result {
    let mut kernel = enter();
    let heir = wake(&mut kernel, word, ANYBODY).map_or(0, |tid| tid | FUTEX_WAITERS);
    assert_eq!(word.swap(heir, Relaxed) & FUTEX_TID_MASK, thread::tid());
    Ok(())
}
