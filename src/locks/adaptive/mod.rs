//! The default lock.

use super::Lock;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicU16};
use crate::sys::clock::{self, Deadline, Nanos};
use crate::sys::{Errno, Result, process, thread};
use crate::wait::{Guard, List, Node, Wait, Watched, delay, spin_for};

macro_rules! knob { ($n:ident, $d:expr) => {
    const $n: u64 = match option_env!(concat!("K_", stringify!($n))) { None => $d, Some(s) => match u64::from_str_radix(s, 10) { Ok(v) => v, _ => panic!() } };
}}
knob!(TURN, 500_000);
knob!(ARRIVAL_SPIN, 3_000);
knob!(FIRST_SPIN, 20_000);
knob!(TRIES, 8);
knob!(EVENTS, 16);
knob!(GAP, 10_000);
knob!(PROBE, 3_000);
knob!(REST, 200_000);
knob!(DEPUTY, 0);
knob!(ROUSE, 1);
knob!(LEARN, 1);
knob!(BACK, 0);
knob!(LIMIT, 1_000_000);

// The guard's notes.
const WAKE_FIRST: u32 = 2;
const HAND_OVER: u32 = 4;
const GRANTED: u32 = 8;
const REQUESTS: u32 = WAKE_FIRST | HAND_OVER | GRANTED;
const TURN_START: u32 = !0xf;

const WAITING: u32 = 0;
const CALLED: u32 = 1;

fn turn_stamp(now: Nanos) -> u32 {
    (now >> 6) as u32 & TURN_START
}

fn turn_left(notes: u32, now: Nanos) -> Nanos {
    TURN.saturating_sub(Nanos::from(turn_stamp(now).wrapping_sub(notes & TURN_START)) << 6)
}

#[derive(Clone, Copy)]
struct Sample { time: Nanos, releases: u16 }
impl Sample {
    fn pace_since(self, time: Nanos, releases: u16) -> u64 {
        (u64::from(self.releases.wrapping_sub(releases)) << 20) / (self.time - time).max(1)
    }
}

#[derive(PartialEq)]
enum Race {
    Won,
    Overtaken,
    StillHeld,
}

#[derive(Default)]
pub struct Adaptive {
    held: AtomicU16,
    releases: AtomicU16,
    guard: Guard,
    waiters: List<Watched>,
}

impl Adaptive {
    #[inline(always)]
    pub fn acquire_fast(&self) -> bool {
        if process::is_single_threaded() {
            crate::sys::rarely();
            let free = self.held.load(Acquire) == 0;
            self.held.store(1, Relaxed);
            return free;
        }
        self.take()
    }

    #[inline(always)]
    pub fn release_fast(&self) -> bool {
        let quiet = self.is_held() && self.guard.peek() & REQUESTS == 0;
        if quiet {
            self.open();
        }
        quiet
    }

    #[inline(always)]
    fn open(&self) {
        self.releases.store(self.releases.load(Relaxed).wrapping_add(1), Relaxed);
        self.held.store(0, Release);
    }

    #[inline(always)]
    pub fn take(&self) -> bool {
        self.held.swap(1, Acquire) == 0
    }

    fn sample(&self) -> Sample {
        Sample { time: clock::now(), releases: self.releases.load(Relaxed) }
    }

    fn probe(&self) -> u64 {
        let before = self.sample();
        delay(PROBE);
        self.sample().pace_since(before.time, before.releases)
    }

    #[inline(always)]
    fn race(&self, last: &mut Sample, end: Nanos, first: bool) -> Race {
        loop {
            let releases = self.releases.load(Relaxed);
            if !self.is_held() && self.take() || first && self.guard.peek() & GRANTED != 0 {
                return Race::Won;
            }
            last.time = clock::now();
            if releases != last.releases {
                last.releases = releases;
                if BACK > 0 { delay(BACK); last.releases = self.releases.load(Relaxed); }
                return Race::Overtaken;
            }
            if last.time >= end {
                return Race::StillHeld;
            }
            thread::relax();
        }
    }

    #[cold]
    fn acquire_contended(&self, deadline: Option<&Deadline>) -> Result {
        let mut last = self.sample();
        let s = &thread::local().streak;
        let address = core::ptr::from_ref(self).addr();
        let returning = s.lock.replace(address) == address && last.time - s.last.get() < GAP;
        if !returning || s.events.get() == 0 || last.time < s.rest.get() {
            s.events.set(0);
            s.since.set(last.time);
            s.releases.set(last.releases);
        }
        let notes = self.guard.peek();
        let my_turn = notes & TURN_START == s.turn.get() && turn_left(notes, last.time) > 0;
        let mut bar = None;
        let vain = &thread::local().vain_spins;
        let hopeful = LEARN == 0 || vain.get() < 4 || vain.get() % 16 == 0;
        let mut tries = if my_turn { TRIES * 8 } else { TRIES };
        loop {
            if !my_turn {
                s.events.set(s.events.get() + 1);
                if s.events.get() >= EVENTS as u32 {
                    s.events.set(0);
                    let pace = last.pace_since(s.since.get(), s.releases.get());
                    if self.probe() > pace + pace / 8 {
                        bar = Some(pace);
                        break;
                    }
                    last = self.sample();
                    s.rest.set(last.time + REST);
                }
            }
            let end = last.time + if hopeful { ARRIVAL_SPIN } else { 0 };
            match self.race(&mut last, end, false) {
                Race::Won => {
                    s.last.set(last.time);
                    vain.set(0);
                    return Ok(());
                }
                Race::StillHeld => { vain.set(vain.get().wrapping_add(1)); break }
                Race::Overtaken => tries -= 1,
            }
            if tries == 0 {
                bar = returning.then(|| last.pace_since(s.since.get(), s.releases.get()) / 2);
                break;
            }
        }
        let me = Node::new(Watched::default());
        let notes = self.guard.take();
        // SAFETY: x
        let first = unsafe {
            self.waiters.push(&me);
            self.waiters.is_first(&me)
        };
        self.guard.leave(notes);
        let called = if first {
            Ok(CALLED)
        } else {
            if DEPUTY > 0 && bar.is_none() && (notes & GRANTED != 0 || turn_left(notes, last.time) > 0) {
                let left = deadline.map_or(Nanos::MAX, Deadline::remaining);
                me.doze_while(WAITING, (TURN + DEPUTY).min(left));
                if turn_left(self.guard.peek(), clock::now()) == 0 {
                    let notes = self.guard.take();
                    self.guard.leave(if notes & GRANTED == 0 { notes | HAND_OVER } else { notes });
                }
            }
            me.wait_while(WAITING, Wait::Park, deadline)
        };
        self.leave_queue(&me, called.and_then(|_| self.lead(&me, bar, deadline)))
    }

    fn lead(&self, me: &Watched, bar: Option<u64>, deadline: Option<&Deadline>) -> Result {
        let start = clock::now();
        loop {
            let left = deadline.map_or(Nanos::MAX, Deadline::remaining);
            let mut last = self.sample();
            let waited = last.time - start;
            let notes = self.guard.peek();
            let turn_left = turn_left(notes, last.time);
            if turn_left == 0 && notes & (HAND_OVER | GRANTED) == 0 {
                self.guard.leave(self.guard.take() | HAND_OVER);
            }
            let mut race = Race::Overtaken;
            if turn_left == 0 || bar.is_none_or(|bar| self.probe() <= bar) {
                last = self.sample();
                let end = last.time + if LEARN == 0 || thread::local().vain_spins.get() < 4 || thread::local().vain_spins.get() % 16 == 1 { FIRST_SPIN.min(left) } else { 0 };
                for tries in 0..TRIES {
                    match self.race(&mut last, end, true) {
                        Race::Won => return Ok(()),
                        Race::StillHeld => { if tries == 0 { race = Race::StillHeld } break }
                        Race::Overtaken => {}
                    }
                }
            }
            if race == Race::StillHeld {
                let notes = self.guard.take();
                me.reset(WAITING);
                self.guard.leave(notes | WAKE_FIRST);
                if notes & GRANTED == 0 && !spin_for(300, || !self.is_held()) {
                    me.doze_while(WAITING, waited.max(LIMIT).min(left));
                }
            } else if turn_left > 0 && waited > FIRST_SPIN {
                thread::sleep(waited.min(turn_left).min(left));
            }
            if left == 0 {
                return Err(Errno::TIMEDOUT);
            }
        }
    }

    fn leave_queue(&self, me: &Node<Watched>, mut outcome: Result) -> Result {
        let mut notes = self.guard.take();
        let mut wake = None;
        // SAFETY: x
        let (first, next) = unsafe { (self.waiters.is_first(me), self.waiters.after(me)) };
        if first {
            if notes & GRANTED != 0 {
                outcome = Ok(());
            }
            notes &= !REQUESTS;
            if outcome.is_ok() {
                notes = turn_stamp(clock::now());
                thread::local().streak.turn.set(notes);
            }
            match next {
                Some(next) if outcome.is_ok() && next.is_parked() => notes |= WAKE_FIRST,
                Some(next) => wake = next.set(CALLED),
                None => {}
            }
        }
        // SAFETY: x
        unsafe { self.waiters.remove(me) };
        self.guard.leave(notes);
        if let Some(wake) = wake {
            wake.send();
        }
        outcome
    }

    #[cold]
    fn release_contended(&self) -> Result {
        let address = core::ptr::from_ref(self).addr();
        let notes = self.guard.take();
        if !self.is_held() || notes & GRANTED != 0 {
            self.guard.leave(notes);
            return Err(Errno::PERM);
        }
        // SAFETY: x
        let wake = unsafe { self.waiters.first() }.and_then(|first| first.set(CALLED));
        let mut wake = wake;
        if notes & HAND_OVER != 0 {
            if ROUSE > 0 && wake.is_none() {
                wake = unsafe { self.waiters.first().and_then(|first| self.waiters.after(first)) }.and_then(|second| second.set(WAITING));
            }
            self.guard.leave(notes & !REQUESTS | GRANTED);
        } else {
            self.guard.leave(notes & !REQUESTS);
            self.open();
        }
        if let Some(wake) = wake {
            wake.send();
        }
        let s = &thread::local().streak;
        s.lock.set(address);
        s.events.set(0);
        s.last.set(clock::now());
        Ok(())
    }
}

impl Lock for Adaptive {
    #[inline(always)]
    fn try_acquire(&self) -> bool {
        !self.is_held() && self.acquire_fast()
    }

    #[inline(always)]
    fn acquire(&self, _: Wait, deadline: Option<&Deadline>) -> Result {
        if self.try_acquire() {
            return Ok(());
        }
        self.acquire_contended(deadline)
    }

    #[inline(always)]
    fn release(&self, _: Wait) -> Result {
        if self.release_fast() {
            return Ok(());
        }
        self.release_contended()
    }

    #[inline]
    fn is_held(&self) -> bool {
        self.held.load(Relaxed) != 0
    }

    unsafe fn forget_waiters(&self) {
        // SAFETY: x
        unsafe { self.waiters.forget() };
        if self.guard.peek() & GRANTED != 0 {
            self.open();
        }
        self.guard.leave(0);
    }
}
