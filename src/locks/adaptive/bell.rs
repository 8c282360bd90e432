//! The futex on which waiters sleep. The kernel keeps the queue.
//!
//! To *ring* the bell is to change its value and then wake one sleeper.
//!
//! # Why no wake is lost
//!
//! A thread sleeps on a value of the bell only if somebody is bound to ring it after that value:
//! the holder, because of a `WAKE` request, or an heir, because the value is `WATCHED`. A thread that
//! is not asleep by then finds the value changed. The one that is woken is bound in its turn, since
//! there may be more: it rings, or asks a release to.
//!
//! # The front of the queue
//!
//! An heir that has to sleep again would go to the back of the kernel's queue. To wake it by name
//! would pass over a real-time thread that has come since. So each sleeper joins a futex group,
//! the present *generation*, which moves on whenever an heir is chosen. While an heir sleeps, a ring
//! picks among it and the generations since it was chosen. Older ones cannot outrank it, and the
//! kernel puts it behind only those that do, or that fell asleep before it.
//!
//! That order is not exact. Generations repeat, so in a crowd a few others may go first; of two heirs
//! one may lose its place; and an heir that was slow to run may pass a sleeper of higher priority.

use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use crate::sys::clock::{Deadline, Nanos};
use crate::sys::{Errno, Result, futex};

/// An heir is bound to ring. It is never set wrongly, but that heir may have stopped.
const WATCHED: u32 = 1;
/// An heir sleeps, chosen in the generation at `CHOSEN`. If it is wrong, the order suffers.
const FRONT: u32 = 2;
const CHOSEN: u32 = 2;
const GENERATION: u32 = 27;
const GENERATIONS: u32 = 32;
/// The count of rings lies between those two fields, and wraps.
const RING: u32 = 1 << 7;
const RINGS: u32 = (1 << GENERATION) - RING;

/// The first limit on a sleep, which then doubles. It only matters if the heir is stopped or gone.
const SAFETY_NET: Nanos = 40_000_000;
/// Behind a watch the limit is so many times less, since no release has been asked for a wake.
const SOONER_IF_WATCHED: Nanos = 8;

#[derive(Default)]
pub struct Bell(AtomicU32);

/// A value of the bell.
#[derive(Clone, Copy)]
pub struct Tone(u32);

/// The second half of a ring.
#[must_use]
pub struct Wake {
    bell: *const AtomicU32,
    /// The bell's value after the ring.
    pub tone: Tone,
}

/// Why a sleep ended.
#[derive(PartialEq)]
pub enum Waking {
    /// A ring chose this thread, which is now bound to ring.
    Chosen,
    /// The bell had changed, or a signal came.
    Disturbed,
    /// The safety net's time ran out.
    Forgotten,
}

/// The limits on one waiter's sleeps.
pub struct Sleeper<'a> {
    pub deadline: Option<&'a Deadline>,
    net: Nanos,
}

impl<'a> Sleeper<'a> {
    pub fn new(deadline: Option<&'a Deadline>) -> Self {
        let net = SAFETY_NET;
        Self { deadline, net }
    }

    /// The time until the deadline. It cuts spinning short; only the kernel ends a wait.
    pub fn time_left(&self) -> Nanos {
        self.deadline.map_or(Nanos::MAX, Deadline::remaining)
    }
}

impl Tone {
    pub fn is_watched(self) -> bool {
        self.0 & WATCHED != 0
    }

    /// Whether the bell has rung between `earlier` and this.
    pub fn has_rung_since(self, earlier: Self) -> bool {
        (self.0 ^ earlier.0) & RINGS != 0
    }

    fn generation(self) -> u32 {
        self.0 >> GENERATION
    }

    /// The futex groups among which a ring chooses.
    fn eligible(self) -> u32 {
        if self.0 & FRONT == 0 {
            return futex::ANYBODY;
        }
        let chosen = (self.0 >> CHOSEN) % GENERATIONS;
        let younger = self.generation().wrapping_sub(chosen) % GENERATIONS;
        (u32::MAX >> (GENERATIONS - 1 - younger)).rotate_left(chosen)
    }

    fn rung(self) -> Self {
        let value = self.0 & !(RINGS | WATCHED) | self.0.wrapping_add(RING) & RINGS;
        let chooses_heir = u32::from(self.0 & FRONT == 0);
        Self(value.wrapping_add(chooses_heir << GENERATION))
    }
}

impl Bell {
    /// Read this before asking for a wake.
    pub fn tone(&self) -> Tone {
        // Acquire pairs with the Release in `ring`: whoever sees a ring sees its request withdrawn.
        Tone(self.0.load(Acquire))
    }

    pub fn ring(&self) -> Wake {
        let rung = |value| Some(Tone(value).rung().0);
        let (Ok(old) | Err(old)) = self.0.fetch_update(AcqRel, Relaxed, rung);
        Wake {
            bell: &raw const self.0,
            tone: Tone(old).rung(),
        }
    }

    /// Lets others sleep on `tone`, for which somebody is bound to ring. `None` if it has changed.
    pub fn watch(&self, tone: Tone) -> Option<Tone> {
        self.replace(tone, tone.0 | WATCHED)
    }

    /// Rings, and lets others sleep on the new value. `None` if the bell has changed from `tone`.
    pub fn ring_and_watch(&self, tone: Tone) -> Option<Wake> {
        let tone = self.replace(tone, tone.rung().0 | WATCHED)?;
        let bell = &raw const self.0;
        Some(Wake { bell, tone })
    }

    fn replace(&self, old: Tone, new: u32) -> Option<Tone> {
        let done = old.0 == new || (self.0.compare_exchange(old.0, new, AcqRel, Relaxed)).is_ok();
        done.then_some(Tone(new))
    }

    /// Sleeps at the back of the queue, unless the bell has changed from `tone`.
    pub fn sleep(&self, tone: Tone, sleeper: &mut Sleeper) -> Result<Waking> {
        self.sleep_among(1 << tone.generation(), tone, sleeper)
    }

    /// Tells rings to prefer an heir that was chosen at `chosen`, and returns the new value.
    pub fn reserve_front(&self, chosen: Tone) -> Tone {
        let reserved = |value: u32| match value & FRONT {
            0 => value & !((GENERATIONS - 1) << CHOSEN) | chosen.generation() << CHOSEN | FRONT,
            _ => value,
        };
        // Acquire: as in `tone`.
        let (Ok(old) | Err(old)) = (self.0).fetch_update(Acquire, Acquire, |it| Some(reserved(it)));
        Tone(reserved(old))
    }

    pub fn leave_front(&self) {
        self.0.fetch_and(!FRONT, Relaxed);
    }

    /// Sleeps in every group, so as to be eligible for any ring.
    pub fn sleep_in_front(&self, tone: Tone, sleeper: &mut Sleeper) -> Result<Waking> {
        self.sleep_among(futex::ANYBODY, tone, sleeper)
    }

    fn sleep_among(&self, groups: u32, tone: Tone, sleeper: &mut Sleeper) -> Result<Waking> {
        let sooner = if tone.is_watched() && groups != futex::ANYBODY {
            SOONER_IF_WATCHED
        } else {
            1
        };
        let net = Deadline::before(sleeper.deadline, sleeper.net / sooner);
        match futex::wait_among(&self.0, tone.0, groups, net.as_ref().or(sleeper.deadline)) {
            Ok(true) => Ok(Waking::Chosen),
            Ok(false) => Ok(Waking::Disturbed),
            Err(_) if net.is_none() => Err(Errno::TIMEDOUT),
            Err(_) => {
                sleeper.net = sleeper.net.saturating_mul(2);
                Ok(Waking::Forgotten)
            }
        }
    }
}

impl Wake {
    /// Wakes one sleeper, and says whether there was one. The bell's memory may be gone.
    pub fn send(&self) -> bool {
        let wake = |groups| futex::wake_among(self.bell, 1, groups) > 0;
        let eligible = self.tone.eligible();
        wake(eligible) || eligible != futex::ANYBODY && wake(futex::ANYBODY)
    }
}
