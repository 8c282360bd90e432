//! Sleeping and waking. The kernel keeps the only queue, of readers and writers together:
//! by priority, then by arrival, and without any thread that a signal has taken away.

use super::spin::Spinner;
use super::state::{FIRST_WOKEN, OWED, READERS_ASLEEP, WRITERS_ASLEEP};
use crate::sys::atomic::AtomicU64;
use crate::sys::clock::{Deadline, Nanos, now};
use crate::sys::futex;

/// The groups in which threads sleep.
pub const READERS: u32 = 1 << 0;
pub const WRITERS: u32 = 1 << 1;
/// Writers that have been woken in vain again and again. Each time they lost their place.
const PASSED_OVER: u32 = 1 << 2;
const VAIN_WAKES: u32 = 3;

/// A thread that is woken in vain after this long asks for a turn.
const STARVATION: Nanos = 1_000_000;

/// A woken thread may never run, and those behind it would sleep on. So every sleep has a limit,
/// which doubles from the first to the second.
const SAFETY_NET: [Nanos; 2] = [50_000_000, 800_000_000];

/// What ends a sleep, apart from a wake and the caller's deadline.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Alarm {
    /// Only the safety net.
    None,
    /// The end of a rest, when a writer may close the gate again.
    Rest(Nanos),
    /// When a writer begins to doubt the readers that pass its gate.
    Doubt(Nanos),
    /// The end of a span at the gate.
    Span(Nanos),
    /// The end of the grace for which a free lock is reserved.
    Grace(Nanos),
}

/// One call's wait. Nothing points to it, so the thread may leave at any moment.
pub struct Waiter<'a> {
    deadline: Option<&'a Deadline>,
    pub spinner: Spinner,
    /// When it first slept.
    since: Option<Nanos>,
    /// How often a wake has taken it from the queue.
    wakes: u32,
    /// `None` if the clock cannot be used to set alarms.
    safety_net: Option<Nanos>,
    /// How long it has slept, undisturbed, towards an alarm that lies beyond the safety net.
    pub dozed: Nanos,
    /// The alarm that ended the last sleep, if one did.
    pub rang: Alarm,
    pub timed_out: bool,
    /// Whether it has set `OWED`.
    pub is_owed: bool,
    /// Whether it has found other writers asleep.
    pub in_crowd: bool,
    /// The last closure of the gate that it began.
    pub closure: Option<u8>,
}

impl<'a> Waiter<'a> {
    pub fn new(deadline: Option<&'a Deadline>) -> Self {
        Self {
            deadline,
            spinner: Spinner::new(deadline.is_none_or(|it| it.remaining() > 0)),
            since: None,
            wakes: 0,
            // In the models it would hide a lost wake.
            safety_net: (!cfg!(loom)).then_some(SAFETY_NET[0]),
            dozed: 0,
            rang: Alarm::None,
            timed_out: false,
            is_owed: false,
            in_crowd: false,
            closure: None,
        }
    }

    pub fn has_slept(&self) -> bool {
        self.since.is_some()
    }

    pub fn was_woken(&self) -> bool {
        self.wakes > 0
    }

    /// The time since it first slept.
    pub fn waited(&self) -> Nanos {
        self.since.map_or(0, |since| now().saturating_sub(since))
    }

    pub fn is_starving(&self) -> bool {
        self.was_woken() && self.waited() >= STARVATION
    }

    /// Sleeps in `group`, unless `state` has changed from `seen`.
    pub fn sleep(&mut self, state: &AtomicU64, seen: u64, mut group: u32, alarm: Alarm) {
        if group == WRITERS && self.is_owed && self.wakes >= VAIN_WAKES {
            group |= PASSED_OVER;
        }
        let start = now();
        self.since.get_or_insert(start);
        // Spans grow without a useful bound, so a distant alarm is reached in several sleeps.
        let is_distant = matches!(alarm, Alarm::Doubt(time) | Alarm::Span(time)
            if self.safety_net.is_some_and(|net| net < time));
        let alarm = if is_distant { Alarm::None } else { alarm };
        let limit = match alarm {
            Alarm::None | Alarm::Doubt(_) => self.safety_net,
            Alarm::Rest(time) => self.safety_net.map(|net| net.min(time)),
            Alarm::Span(time) | Alarm::Grace(time) => alarms_ring().then_some(time),
        };
        let is_sooner = |&limit: &Nanos| self.deadline.is_none_or(|it| it.remaining() > limit);
        let ring_at = limit.filter(is_sooner).map(|it| start.saturating_add(it));
        let own_deadline = ring_at.map(Deadline::at);

        self.rang = Alarm::None;
        let dozed = core::mem::take(&mut self.dozed);
        let until = own_deadline.as_ref().or(self.deadline);
        match (futex::wait_among_wide(state, seen, group, until), ring_at) {
            (Ok(false), _) => {}
            (Ok(true), _) => {
                self.wakes = self.wakes.saturating_add(1);
                self.spinner.restart();
            }
            (Err(_), None) => self.timed_out = true,
            (Err(_), Some(ring_at)) => {
                self.rang = alarm;
                if is_distant {
                    self.dozed = dozed + (ring_at - start);
                }
                let longer = self.safety_net.map(|net| SAFETY_NET[1].min(2 * net));
                // By a clock that is behind the kernel's, every alarm would ring at once.
                self.safety_net = longer.filter(|_| now() >= ring_at);
            }
        }
    }
}

/// Wakes every reader and one writer, as far as `state` says that they sleep.
///
/// Here and below, the lock may be gone: `word` is only an address.
pub fn wake_both_sorts(word: *const AtomicU64, state: u64) {
    if state & READERS_ASLEEP != 0 {
        futex::wake_among(word.cast(), u32::MAX, READERS);
    }
    if state & (WRITERS_ASLEEP | FIRST_WOKEN) != 0 {
        futex::wake_among(word.cast(), 1, WRITERS);
    }
}

/// Wakes the thread at the head of the queue, whichever sort it is.
pub fn wake_first(word: *const AtomicU64) {
    futex::wake_among(word.cast(), 1, READERS | WRITERS);
}

/// Wakes a writer to take the free lock. If none sleeps, it wakes a reader, which will open the
/// gate should no writer come.
pub fn wake_writer(word: *const AtomicU64, state: u64) {
    let wake = |group| futex::wake_among(word.cast(), 1, group) > 0;
    let woken = state & OWED != 0 && wake(PASSED_OVER) || wake(WRITERS);
    if !woken && state & READERS_ASLEEP != 0 {
        wake(READERS);
    }
}

#[cfg(loom)]
std::thread_local! {
    /// A model in which no waiter goes away and no reader depends on another must need no alarm.
    pub static ALARMS_RING: core::cell::Cell<bool> = const { core::cell::Cell::new(false) };
}

fn alarms_ring() -> bool {
    #[cfg(loom)]
    return ALARMS_RING.get();
    #[cfg(not(loom))]
    true
}
