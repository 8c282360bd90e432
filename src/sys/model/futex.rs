//! The kernel's side of a futex. A sleeper that nobody wakes sleeps for ever, which loom reports as
//! a deadlock: that is how a lost wake-up is found.

use libc::{FUTEX_TID_MASK, FUTEX_WAITERS};
use loom::sync::{Condvar, Mutex, MutexGuard};

use super::atomic::AtomicU32;
use super::atomic::Ordering::Relaxed;
use super::clock::{Deadline, Nanos};
use super::{Errno, Result, thread};

struct Sleeper {
    word: usize,
    tid: u32,
    bell: &'static Condvar,
}

loom::lazy_static! {
    static ref SLEEPERS: Mutex<Vec<Sleeper>> = Mutex::default();
    static ref BELLS: [Condvar; loom::MAX_THREADS] = Default::default();
}

type Kernel = MutexGuard<'static, Vec<Sleeper>>;

fn enter() -> Kernel {
    SLEEPERS.lock().unwrap()
}

fn sleep(mut kernel: Kernel, word: *const AtomicU32, deadline: Option<&Deadline>) -> Result {
    let tid = thread::tid();
    let bell = &BELLS[tid as usize % BELLS.len()];
    kernel.push(Sleeper {
        word: word.addr(),
        tid,
        bell,
    });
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

/// Wakes the longest sleeper on `word`, and returns its id.
fn wake(kernel: &mut Kernel, word: *const AtomicU32) -> Option<u32> {
    let place = kernel
        .iter()
        .position(|sleeper| sleeper.word == word.addr())?;
    let sleeper = kernel.remove(place);
    sleeper.bell.notify_one();
    Some(sleeper.tid)
}

pub fn wait(word: &AtomicU32, expected: u32, deadline: Option<&Deadline>) -> Result {
    let kernel = enter();
    if word.load(Relaxed) != expected {
        return Ok(());
    }
    sleep(kernel, word, deadline)
}

/// A sleep with a time limit ends by itself, so it is only a chance for others to run.
pub fn wait_for(_: &AtomicU32, _: u32, span: Nanos) {
    thread::sleep(span);
}

pub fn wake_one(word: *const AtomicU32) {
    wake(&mut enter(), word);
}

pub fn wake_all(word: *const AtomicU32) {
    let mut kernel = enter();
    while wake(&mut kernel, word).is_some() {}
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
        _ => sleep(kernel, word, deadline),
    }
}

pub fn unlock_pi(word: &AtomicU32) -> Result {
    let mut kernel = enter();
    let heir = wake(&mut kernel, word).map_or(0, |tid| tid | FUTEX_WAITERS);
    assert_eq!(word.swap(heir, Relaxed) & FUTEX_TID_MASK, thread::tid());
    Ok(())
}
