//! A busy lock stays for a *turn* among the CPUs that share a cache, or with one thread, so that its
//! data does too (Dice, Marathe and Shavit, "Lock Cohorting"). The other threads sleep meanwhile
//! (Dice and Kogan, "Avoiding Scalability Collapse by Restricting Concurrency").
//!
//! The textbook's cohort lock is a global lock above a lock for each group. This one is an
//! [`Adaptive`] behind a gate, which only a thread that has found the lock held must pass.
//! **Exclusion and wakes are `Adaptive`'s.** The rest is hints, and each wait at the gate has a limit.
//!
//! A [trial] decides whether there are turns. If there are, a thread that finds the lock held is:
//!
//! | role | who | what it does |
//! | --- | --- | --- |
//! | member | the turn is its group's, or its own | spins in a short queue, or naps if that is full |
//! | guest | it seldom finds the lock held | spins in that queue |
//! | heir | one of the others | times the turn, begins its own, and wakes its group and the next heir |
//! | sleeper | the rest | sleeps on the turn's word, in the kernel's order |

#[cfg(all(loom, test))]
mod models;
#[cfg_attr(loom, allow(dead_code, reason = "the models decree the verdict"))]
mod trial;

use core::ops::RangeInclusive;

#[cfg(all(loom, test))]
use self::models::verdict;
#[cfg(not(all(loom, test)))]
use self::trial as verdict;
use self::trial::Scope;
use super::{Adaptive, Lock};
use crate::sys::atomic::Ordering::Relaxed;
use crate::sys::atomic::{AtomicU32, table};
use crate::sys::clock::{self, Deadline, Nanos};
use crate::sys::groups::{self, Group};
use crate::sys::{Errno, Result, futex, scatter, thread};
use crate::wait::{Wait, delay, spin_for};

/// The time in which everybody gets a turn. A change of turn costs some tens of microseconds.
const ROUND: Nanos = 3_000_000;
/// A thread passes the gate after this long, whatever has become of the others.
const LONGEST_WAIT: Nanos = 4_000_000;
/// By default, Linux ends each sleep this much late.
const TIMER_SLACK: Nanos = 50_000;
/// The shortest sleep to ask for. Naps double, so that a crowd of any size soon leaves the CPUs alone.
const NAP: Nanos = 5_000;
const LONGEST_NAP: Nanos = 500_000;

/// The queue has room for the holds of this much time, which is about what a sleep and its wake cost.
const WORTH_SPINNING: Nanos = 3_000;
/// And for this many threads, counting the holder. More would not keep the lock any busier.
const QUEUE: RangeInclusive<Nanos> = 2..=8;
/// The limit on each of a member's two spins. Beyond it, the thread ahead is probably not running.
const SPIN: Nanos = 8_000;

/// A guest finds the lock held once in this time at most, but for a burst of [`GUEST_BURST`].
const GUEST_INTERVAL: Nanos = 50_000;
const GUEST_BURST: Nanos = 32;

/// Whose turn it is: a [`Scope`], above a group's number or a thread's id.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Turn(u32);

const SCOPE_SHIFT: u32 = 24;
/// Stored beside a turn: a thread is timing it, or has been woken to. If it is wrongly clear, there are
/// two heirs until one begins a turn. If the heir is gone, the sleepers wait for [`LONGEST_WAIT`].
const HAS_HEIR: u32 = 1 << 31;

impl Turn {
    const UNMEASURED: Self = Self(0);

    fn mine(scope: Scope) -> Self {
        let id = match scope {
            Scope::Unmeasured | Scope::Everybody => 0,
            Scope::Group => groups::current().into(),
            Scope::Thread => thread::tid(),
        };
        Self((scope as u32) << SCOPE_SHIFT | id)
    }

    #[inline(always)]
    fn scope(self) -> Scope {
        Scope::from_bits((self.0 >> SCOPE_SHIFT) as u8)
    }

    fn is_mine(self) -> bool {
        self == Self::mine(self.scope())
    }

    /// The futex bitset of the sleepers that this turn lets in.
    fn members(self) -> u32 {
        match self.scope() {
            Scope::Unmeasured | Scope::Everybody => futex::ANYBODY,
            Scope::Group => bit(self.0 as Group),
            Scope::Thread => 0,
        }
    }
}

/// Beyond 32 groups, a turn wakes some sleepers too many. Each gets the lock once.
fn bit(group: Group) -> u32 {
    1 << (group % 32)
}

/// Counts of a lock's waiters, kept off its cache line. They go with its trial's entry.
#[derive(Default)]
#[repr(align(64))]
struct Waiters {
    sleepers: AtomicU32,
    /// The queue is a ticket lock that admits two: the holder, and the one that watches it.
    joined: AtomicU32,
    left: AtomicU32,
}

impl Waiters {
    fn ahead_of(&self, ticket: u32) -> u64 {
        let ahead = ticket.wrapping_sub(self.left.load(Relaxed));
        ahead.cast_signed().try_into().unwrap_or(0)
    }

    /// Without turns, any count is of threads that are leaving, or are gone as after a `fork`.
    fn forget_strays(&self) {
        let joined = self.joined.load(Relaxed);
        if self.left.load(Relaxed) != joined || self.sleepers.load(Relaxed) != 0 {
            self.left.store(joined, Relaxed);
            self.sleepers.store(0, Relaxed);
        }
    }

    // A thread that has been forgotten must not leave a count below zero.

    fn leave_queue(&self) {
        let left = self.left.fetch_add(1, Relaxed);
        if self.joined.load(Relaxed).wrapping_sub(left).cast_signed() <= 0 {
            self.left.fetch_sub(1, Relaxed);
        }
    }

    fn leave_sleepers(&self) {
        let _ = (self.sleepers).fetch_update(Relaxed, Relaxed, |count| count.checked_sub(1));
    }
}

table! { static WAITERS: [Waiters; 256 or 1]; }

#[derive(Default)]
pub struct Cohort {
    lock: Adaptive,
    /// A [`Turn`] and [`HAS_HEIR`]. It is the sleepers' futex.
    turn: AtomicU32,
    /// The count of holds while the lock is measured, above [`QUEUED`]. Only the holder writes it.
    holds: AtomicU32,
}

/// The last holder that was counted came through the queue, which its release leaves.
const QUEUED: u32 = 1;

/// Where a thread stands once it has passed the gate.
enum Passed {
    /// It has come through the queue.
    Holding,
    /// It must go on as a waiter of the inner lock.
    Waiting,
}

impl Cohort {
    /// Takes the lock, beginning with one of the inner lock's fast paths.
    #[inline(always)]
    pub fn acquire_with(&self, take: fn(&Adaptive) -> bool, deadline: Option<&Deadline>) -> Result {
        (self.try_with(take)).or_else(|turn| self.acquire_contended(turn, deadline))
    }

    /// If it fails, it says whose turn it was.
    #[inline(always)]
    fn try_with(&self, take: fn(&Adaptive) -> bool) -> core::result::Result<(), Turn> {
        let turn = self.turn();
        if !take(&self.lock) {
            return Err(turn);
        } else if turn != Turn::UNMEASURED {
            self.count_hold(0);
        }
        Ok(())
    }

    #[inline(always)]
    pub fn release_with(&self, free: fn(&Adaptive) -> bool) -> Result {
        match self.holds.load(Relaxed) & QUEUED {
            0 => free(&self.lock).then_some(()).ok_or(Errno::PERM),
            _ => self.release_queued(),
        }
    }

    /// `seen` is from the fast path. Each further look at a busy lock would move its line again.
    #[cold]
    fn acquire_contended(&self, seen: Turn, deadline: Option<&Deadline>) -> Result {
        self.review(seen);
        let collides_seldom = collides_seldom();
        // A caller that is short of time keeps clear of our timers.
        let takes_turns = || {
            verdict::scope(self).has_turns()
                && deadline.is_none_or(|it| it.remaining() > 2 * LONGEST_WAIT)
        };
        let is_guest = if takes_turns() {
            collides_seldom
        } else {
            match self.lock.acquire_unless(deadline, takes_turns) {
                // Turns have begun. It is one of the crowd whose sleeps have made them worth trying.
                Err(Errno::AGAIN) => {
                    self.forgo_guest_rights();
                    false
                }
                result => return result.map(|()| self.count_hold_if_measured()),
            }
        };
        match self.pass_gate(is_guest) {
            Passed::Holding => self.count_hold(QUEUED),
            Passed::Waiting => {
                self.lock.acquire_contended(deadline)?;
                self.count_hold_if_measured();
            }
        }
        Ok(())
    }

    /// Moves the trial on, and puts its verdict into effect.
    fn review(&self, turn: Turn) {
        let scope = verdict::review(self, || self.holds.load(Relaxed) >> 1);
        if scope != turn.scope() {
            self.begin_turn(turn, scope);
        }
        if scope == Scope::Everybody {
            self.waiters().forget_strays();
        }
    }

    /// Waits for a turn, and then for room in the queue, until [`LONGEST_WAIT`] has passed.
    fn pass_gate(&self, is_guest: bool) -> Passed {
        // Sleepers that all timed out together would come back in the same order, and miss out again.
        let limit =
            clock::now() + LONGEST_WAIT - Nanos::from(thread::random()) % (LONGEST_WAIT / 16);
        let mut nap = NAP;
        loop {
            if !is_guest && !self.turn().is_mine() {
                if !has_prompt_timers() {
                    return Passed::Waiting;
                }
                self.await_turn(limit);
                self.forgo_guest_rights();
            }
            // The queue would overtake a waiter of the inner lock, even one that starves.
            if !verdict::scope(self).has_turns() || self.lock.claim().is_posted() {
                return Passed::Waiting;
            }
            let is_late = || nap > LONGEST_NAP || clock::now() > limit;
            if is_guest || self.queue_has_room() || is_late() || !has_prompt_timers() {
                return self.spin_in_queue();
            }
            // A nap costs the holder nothing, where a wake would cost it a system call.
            thread::sleep(nap);
            self.forgo_guest_rights();
            nap *= 2;
        }
    }

    fn queue_has_room(&self) -> bool {
        let room = WORTH_SPINNING / verdict::time_between_holds(self).max(1);
        let waiters = self.waiters();
        waiters.ahead_of(waiters.joined.load(Relaxed)) < room.clamp(*QUEUE.start(), *QUEUE.end())
    }

    /// Only the first in the queue watches the lock: several would fight over its line at each release.
    fn spin_in_queue(&self) -> Passed {
        let waiters = self.waiters();
        let ticket = waiters.joined.fetch_add(1, Relaxed);
        spin_for(SPIN, || waiters.ahead_of(ticket) <= 1);
        if spin_for(SPIN, || self.lock.try_lock()) {
            return Passed::Holding;
        }
        waiters.leave_queue();
        Passed::Waiting
    }

    /// Sleeps until the caller's turn, or until `limit`.
    fn await_turn(&self, limit: Nanos) {
        let (my_bit, waiters) = (bit(groups::current()), self.waiters());
        loop {
            let word = self.turn.load(Relaxed);
            let turn = Turn(word & !HAS_HEIR);
            if turn.is_mine() {
                return;
            } else if word & HAS_HEIR == 0 {
                if self.replace(word, word | HAS_HEIR) {
                    return self.inherit(turn, limit);
                }
                continue;
            }
            waiters.sleepers.fetch_add(1, Relaxed);
            let slept = futex::wait_among(&self.turn, word, my_bit, Some(&Deadline::at(limit)));
            waiters.leave_sleepers();
            match slept {
                // The word had changed, or a signal came.
                Ok(false) => continue,
                // Only members and the next heir are woken.
                Ok(true) => match self.turn() {
                    next if next.members() & my_bit != 0 => {}
                    next => self.inherit(next, limit),
                },
                // If it is still the same turn, its heir is stopped or gone.
                Err(_) => self.begin_turn(turn, turn.scope()),
            }
            return;
        }
    }

    /// The heir's work. It has the trial reviewed meanwhile, since the members may all have left.
    /// If another thread changes the turn, that one has called a new heir.
    fn inherit(&self, turn: Turn, limit: Nanos) {
        let (began, mut elapsed) = (clock::now(), 0);
        loop {
            let length = self.length_of(turn).min(limit.saturating_sub(began));
            let mut span = length.saturating_sub(elapsed);
            if length < TIMER_SLACK - NAP {
                // So many want a turn that timers could not get round them.
                delay(span);
            } else {
                span = span.min(verdict::time_to_review(self));
                span = span.saturating_sub(TIMER_SLACK).max(NAP);
                thread::sleep(span);
                if clock::now() == began {
                    // The clock stands still, so no review would ever be due.
                    verdict::end_turns(self);
                }
            }
            elapsed = clock::now().wrapping_sub(began).max(elapsed + span);
            self.review(self.turn());
            if self.turn() != turn {
                return;
            } else if elapsed >= length.saturating_sub(TIMER_SLACK / 2) {
                return self.begin_turn(turn, turn.scope());
            }
        }
    }

    /// The round is shared out among the threads or the groups that want a turn.
    fn length_of(&self, turn: Turn) -> Nanos {
        let threads = Nanos::from(self.waiters().sleepers.load(Relaxed)) + 2;
        match turn.scope() {
            Scope::Group => ROUND / threads.min(groups::count().max(2).into()),
            _ => ROUND / threads,
        }
    }

    /// A thread that has slept for the lock, or then has it to itself, collides seldom and yet is no
    /// guest. So its bucket stays full for a turn, and for the next nap.
    fn forgo_guest_rights(&self) {
        let full_until = clock::now() + self.length_of(self.turn()).max(LONGEST_NAP);
        (thread::local().collisions_drained_at).set(full_until + GUEST_BURST * GUEST_INTERVAL);
    }

    /// Makes it the caller's turn, unless `last` is over already.
    fn begin_turn(&self, last: Turn, scope: Scope) {
        let turn = Turn::mine(scope);
        // The flag goes up first, or a newcomer would become the heir ahead of the sleepers.
        let word = turn.0 | if scope.has_turns() { HAS_HEIR } else { 0 };
        if !self.replace(last.0 | HAS_HEIR, word) && !self.replace(last.0, word) {
            return;
        }
        let wake = |most, bits| bits != 0 && futex::wake_among(&self.turn, most, bits) > 0;
        if last.scope().has_turns() {
            wake(u32::MAX, turn.members());
        }
        if scope.has_turns() && !wake(1, !turn.members()) && self.replace(word, turn.0) {
            // A thread may have fallen asleep between that wake and the lowering of the flag.
            wake(1, !turn.members());
        }
    }

    #[inline(always)]
    fn turn(&self) -> Turn {
        Turn(self.turn.load(Relaxed) & !HAS_HEIR)
    }

    fn replace(&self, old: u32, new: u32) -> bool {
        (self.turn.compare_exchange(old, new, Relaxed, Relaxed)).is_ok()
    }

    #[inline(always)]
    fn waiters(&self) -> &'static Waiters {
        &WAITERS[scatter(self) % WAITERS.len()]
    }

    #[inline(always)]
    fn count_hold(&self, flag: u32) {
        let holds = (self.holds.load(Relaxed) | QUEUED).wrapping_add(1);
        self.holds.store(holds | flag, Relaxed);
    }

    #[inline]
    fn count_hold_if_measured(&self) {
        if verdict::scope(self) != Scope::Unmeasured {
            self.count_hold(0);
        }
    }

    /// Leaving the queue misses the cache, so it comes after the release.
    #[cold]
    fn release_queued(&self) -> Result {
        let waiters = self.waiters();
        if self.turn() == Turn::UNMEASURED {
            // No later holder would clear the flag.
            self.count_hold(0);
        }
        self.lock.release(Wait::Default)?;
        waiters.leave_queue();
        Ok(())
    }
}

/// A program may have asked for timers that are much later than [`TIMER_SLACK`].
fn has_prompt_timers() -> bool {
    thread::timer_slack().is_none_or(|slack| slack <= 4 * TIMER_SLACK)
}

/// Whether the caller, which has found a lock held, does that seldom. It would waste a turn of its
/// own, and hardly disturbs another's. This is a leaky bucket.
fn collides_seldom() -> bool {
    let now = clock::now();
    let drained_at = &thread::local().collisions_drained_at;
    let level = drained_at.get().saturating_sub(now);
    let has_room = level < GUEST_BURST * GUEST_INTERVAL;
    if has_room {
        drained_at.set(now + level + GUEST_INTERVAL);
    }
    has_room
}

impl Lock for Cohort {
    /// A turn that a parent's threads have left delays the child once, by [`LONGEST_WAIT`] at most.
    const RECORDS_WAITERS: bool = false;

    #[inline(always)]
    fn try_acquire(&self) -> bool {
        self.try_with(Adaptive::try_lock).is_ok()
    }

    #[inline(always)]
    fn acquire(&self, _: Wait, deadline: Option<&Deadline>) -> Result {
        match deadline {
            None => self.acquire_with(Adaptive::acquire_fastest, None),
            Some(_) => self.acquire_with(Adaptive::try_lock, deadline),
        }
    }

    #[inline(always)]
    fn release(&self, _: Wait) -> Result {
        self.release_with(Adaptive::release_fastest)
    }

    fn is_held(&self) -> bool {
        self.lock.is_held()
    }

    unsafe fn forget_waiters(&self) {}
}
