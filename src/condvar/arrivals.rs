//! The word through which waiters arrive and the queue is locked.
//!
//! A waiter pushes its node on a stack, and waits for nobody to do so. Whoever locks the queue takes
//! the whole stack in the same step. The word is zero if and only if nobody waits and the queue is
//! unlocked, so that is all that a signal with no waiter looks at.

use core::ptr;

use super::waiter::{MOMENT, Waiter};
use crate::sys::atomic::AtomicU64;
use crate::sys::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sys::{futex, mark};
use crate::wait::budget::watch;
use crate::wait::{Node, snooze_until};

const LOCKED: u64 = 1 << 0;
/// The unlock wakes all who sleep on the word.
const CONTENDED: u64 = 1 << 1;
/// The queue is not empty. Without this, whatever its fields hold means nothing.
const QUEUED: u64 = 1 << 2;
const FLAGS: u64 = LOCKED | CONTENDED | QUEUED;

/// Set in the mark while one thread forgets a parent process's waiters.
const FORGETTING: u64 = 1;

pub type Link = *const Node<Waiter>;

/// The high half of the address is doubled: see [`Condvar`](super::Condvar).
fn pack(node: Link) -> u64 {
    let address = node.expose_provenance() as u64;
    address + (address >> 32 << 32)
}

fn unpack(word: u64) -> Link {
    ptr::with_exposed_provenance(((word & !FLAGS) - (word >> 33 << 32)) as usize)
}

#[derive(Default)]
#[repr(C)]
pub struct Arrivals {
    /// The flags, and the top of the stack. Each Acquire pairs with the Release of every earlier change.
    word: AtomicU64,
    /// The [`mark`] of the process whose waiters these are, unless `word` is zero.
    mark: AtomicU64,
}

impl Arrivals {
    /// A waiter arrives before it releases its lock, so whoever took that lock since finds it.
    #[inline]
    pub fn is_idle(&self) -> bool {
        self.word.load(Acquire) == 0
    }

    /// The word, with no waiter of a parent process in it.
    #[inline]
    fn load(&self) -> u64 {
        loop {
            let word = self.word.load(Acquire);
            let found = self.mark.load(Acquire);
            // SAFETY: whoever makes the word other than zero has written a mark first.
            if word == 0 || found & FORGETTING == 0 && unsafe { mark::is_current(found) } {
                // A word that was read before the forgetting is no use.
                if self.word.load(Relaxed) == word {
                    return word;
                }
            } else {
                self.forget(found);
            }
        }
    }

    #[cold]
    fn forget(&self, found: u64) {
        let ours = mark::current() | FORGETTING;
        // SAFETY: as in `load`.
        if unsafe { mark::is_current(found) } {
            snooze_until(|| self.mark.load(Acquire) != found);
        } else if (self.mark.compare_exchange(found, ours, Acquire, Relaxed)).is_ok() {
            self.word.store(0, Release);
            self.mark.store(mark::current(), Release);
        }
    }

    #[inline]
    fn replace(&self, old: u64, new: u64) -> bool {
        if old == 0 {
            self.mark.store(mark::current(), Release);
        }
        (self.word.compare_exchange(old, new, AcqRel, Relaxed)).is_ok()
    }

    /// Adds `node`. `None` if nobody else can be waiting, and otherwise the node below it, or null.
    #[inline]
    pub fn push(&self, node: &Node<Waiter>) -> Option<Link> {
        loop {
            let word = self.load();
            node.below.set(unpack(word));
            if self.replace(word, word & FLAGS | pack(node)) {
                return (word != 0).then(|| unpack(word));
            }
        }
    }

    /// Returns the stack, and whether anybody is queued.
    #[inline]
    pub fn lock(&self) -> (Link, bool) {
        loop {
            let word = self.load();
            if word & LOCKED != 0 {
                self.await_unlock();
            } else if self.replace(word, word & QUEUED | LOCKED) {
                return (unpack(word), word & QUEUED != 0);
            }
        }
    }

    #[cold]
    fn await_unlock(&self) {
        let mark = |word| (word & LOCKED != 0).then_some(word | CONTENDED);
        if !watch(MOMENT, || self.word.load(Relaxed) & LOCKED == 0)
            && let Ok(word) = self.word.fetch_update(Relaxed, Relaxed, mark)
        {
            let _ = futex::wait_among_wide(&self.word, word | CONTENDED, futex::ANYBODY, None);
        }
    }

    /// The memory may be gone from here on.
    #[inline]
    pub fn unlock(&self, is_queued: bool) {
        let address = &raw const self.word;
        let unlocked = |word| Some(word & !FLAGS | if is_queued { QUEUED } else { 0 });
        let word = self.word.fetch_update(Release, Relaxed, unlocked);
        if word.is_ok_and(|word| word & CONTENDED != 0) {
            futex::wake_all(address.cast());
        }
    }
}
