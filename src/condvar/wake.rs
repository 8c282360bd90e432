//! Releasing the waiters that have been taken out of the queue, and waking them.
//!
//! Waking a crowd takes a microsecond or more for each sleeper, and a broadcaster usually holds the
//! lock meanwhile. The crowd would wake only to sleep again on that. So the broadcaster wakes a few at
//! a time, and the oldest waiter wakes the rest as soon as it runs. It is not relied on.

use super::waiter::Waiter;
use crate::sys::atomic::AtomicU32;
use crate::sys::futex;
use crate::wait::List;

/// Fewer sleepers than this have all been woken before the first could help.
const CROWD: u32 = if cfg!(loom) { 2 } else { 8 };
const BATCH: u32 = 2;

/// Releases the nodes of `taken`, and says whether any was asleep on `futex`, which may be gone.
///
/// # Safety
/// The nodes have been taken by the calling thread.
#[inline]
pub unsafe fn release(taken: &List<Waiter>, futex: *const AtomicU32) -> bool {
    let (unpinned, mut count, mut groups) = (List::default(), 0, 0);
    // SAFETY: each node is alive, and this thread's alone, until its release.
    unsafe {
        // The first waiter to be released may free the condition variable.
        while let Some(node) = taken.pop() {
            node.await_unpinned();
            (count, groups) = (count + 1, groups | node.group());
            unpinned.push(node);
        }
        if let Some(oldest) = unpinned.first().filter(|_| count >= CROWD) {
            oldest.ask_to_wake(groups);
        }
        let mut sleepers = 0;
        while let Some(node) = unpinned.pop() {
            sleepers += u32::from(node.release());
        }
        // A short batch shows that none is left. Later waiters may be in the same groups, and
        // outrank these, so no count of wakes does.
        let batches = if sleepers >= CROWD {
            sleepers / BATCH
        } else {
            0
        };
        let is_full = |_| futex::wake_among(futex, BATCH, groups) == BATCH as usize;
        if sleepers > 0 && (0..batches).all(is_full) {
            futex::wake_among(futex, u32::MAX, groups);
        }
        sleepers > 0
    }
}
