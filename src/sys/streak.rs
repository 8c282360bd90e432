//! What a thread remembers of the `adaptive` lock that it last found held.

use core::cell::Cell;

use super::clock::Nanos;

/// A run of collisions on one lock. It only steers how the thread waits, so any
/// value is safe. The logic is in `locks/adaptive/pace.rs`.
#[derive(Default)]
pub struct Streak {
    /// The lock's address, which is compared and never followed.
    pub lock: Cell<usize>,
    /// When the streak began, or zero if that is not known.
    pub start: Cell<Nanos>,
    /// No streak leads to a probe before this time.
    pub rest_until: Cell<Nanos>,
    pub collisions: Cell<u32>,
    /// The stamp of the last turn that this thread began.
    pub turn: Cell<u32>,
    /// The lock's count of releases at `start`.
    pub releases_at_start: Cell<u16>,
}
