//! Telling a hog, which wants a lock again straight after releasing it, from any other thread.
//!
//! One hog keeps a lock busy, and a second only takes its cache line away. So a hog does well to
//! back off, where a thread with other work to do must get the lock as soon as glibc's would.
//!
//! Only the slow paths read the clock: a release that has had to wake, and the next acquire that
//! finds a lock held. The answer is a hint, and may be wrong either way.

use crate::sys::clock::{self, Nanos};
use crate::sys::thread;

/// A thread that is back within this time has done nothing meanwhile but fetch the lock's line.
const STRAIGHT_BACK: Nanos = 500;
/// A thread is a hog at this score, which rises to twice as much. A quick return counts one for it,
/// and a late one two against: a thread that locks twice and then works is none. A hog too seems
/// late now and then, having got the lock back unseen, on the fast path.
const HOG: u32 = 4;

/// Call this at the end of a release.
#[inline]
pub fn leave() {
    thread::local().released_at.set(clock::now());
}

/// Whether the calling thread, which has just found a lock held, is a hog.
#[inline]
pub fn arrive() -> bool {
    let me = thread::local();
    let released_at = me.released_at.get();
    if released_at != 0 {
        me.released_at.set(0);
        me.hog_score
            .set(match clock::now().wrapping_sub(released_at) {
                ..STRAIGHT_BACK => (me.hog_score.get() + 1).min(2 * HOG),
                _ => me.hog_score.get().saturating_sub(2),
            });
    }
    me.hog_score.get() >= HOG
}
