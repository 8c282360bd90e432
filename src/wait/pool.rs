//! Nodes for the CLH locks.
//!
//! A CLH node is watched by its owner's successor, which may not look until the owner has long
//! returned, so it cannot be on a stack. Nodes come from a process-wide pool instead. No thread or
//! idle lock keeps one. They are taken by waiters, by holders that had to wait, and by timed-out
//! waiters until a successor has skipped them; a forked child also loses those of its parent's waiters.

use super::{Backoff, Wait, Watched};
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicPtr, AtomicU32, table};
use crate::sys::clock::Deadline;
use crate::sys::{Result, process, thread};

/// A node's number: never zero, and below 2<sup>26</sup>.
pub type NodeId = u32;

/// A node's state when it is taken.
pub const WAITING: u32 = 0;
/// The state that tells a node's watcher that it holds the lock.
pub const RELEASED: u32 = 1;

/// How many random nodes may turn out taken before the pool counts as crowded, and doubles.
const PROBES: u32 = 16;

#[derive(Default)]
#[repr(align(64))]
struct Node {
    state: Watched,
    taken: AtomicU32,
}

table! {
    static FIRST: [Node; 256 or 8];
}
table! {
    /// Entry `n` maps the nodes numbered from 2<sup>n</sup> up to twice that, beyond those of `FIRST`.
    static CHUNKS: [AtomicPtr<Node>; 26 or 4];
}

fn find(id: NodeId) -> &'static Node {
    FIRST.get(id as usize).unwrap_or_else(|| {
        let order = (id | 1).ilog2();
        let chunk = CHUNKS[order as usize % CHUNKS.len()].load(Acquire);
        // SAFETY: an id is made only after its chunk is published, and chunks are never unmapped.
        unsafe { &*chunk.add((id - (1 << order)) as usize) }
    })
}

/// The state of a node that has been taken.
#[inline]
pub fn state(id: NodeId) -> &'static Watched {
    &find(id).state
}

/// Takes a node, in the state [`WAITING`]. Out of memory, it waits for one to be given back.
pub fn take(deadline: Option<&Deadline>) -> Result<NodeId> {
    let mut id = thread::local().last_node.get();
    let mut backoff = Backoff::new(Wait::Park);
    while !try_take(id) {
        let size = size();
        let mut probes = (0..PROBES).map(|_| thread::random() % size);
        id = probes
            .find(|&id| id != 0 && find(id).taken.load(Relaxed) == 0)
            .unwrap_or(0);
        if id == 0 && grow(size).is_none() {
            backoff.pause(deadline)?;
        }
    }
    state(id).reset(WAITING);
    Ok(id)
}

fn try_take(id: NodeId) -> bool {
    // Acquire pairs with the Release in `give_back`.
    id != 0
        && find(id)
            .taken
            .compare_exchange(0, 1, Acquire, Relaxed)
            .is_ok()
}

/// Returns a node that no other thread will read or write again.
pub fn give_back(id: NodeId) {
    find(id).taken.store(0, Release);
    thread::local().last_node.set(id);
}

/// How many nodes there are: a power of two.
fn size() -> u32 {
    let later = CHUNKS.iter().skip(FIRST.len().ilog2() as usize);
    // Acquire pairs with the Release in `grow`.
    (FIRST.len() as u32)
        << later
            .take_while(|chunk| !chunk.load(Acquire).is_null())
            .count()
}

/// Doubles a pool of `size` nodes, unless another thread has.
#[cold]
fn grow(size: u32) -> Option<()> {
    let entry = CHUNKS.get((size | 1).ilog2() as usize)?;
    let bytes = size as usize * size_of::<Node>();
    let chunk = process::map(bytes)?;
    let none = core::ptr::null_mut();
    if entry
        .compare_exchange(none, chunk.as_ptr().cast(), Release, Relaxed)
        .is_err()
    {
        // SAFETY: the chunk was never published.
        unsafe { process::unmap(chunk, bytes) };
    }
    Some(())
}

/// How many nodes are taken, for the models' check that none leaks.
#[cfg(loom)]
pub fn taken() -> u32 {
    FIRST.iter().map(|node| node.taken.load(Relaxed)).sum()
}
