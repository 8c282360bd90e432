//! The default lock.

use super::Lock;
use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::clock::{self, Deadline, Nanos};
use crate::sys::{Errno, Result, futex, process, thread};
use crate::wait::{Guard, List, Node, Wait, Watched, delay, in_time, spin_for};

// The fields of `word`.
const HELD: u32 = 1;
const GRANTED: u32 = 2;
const ONE_RELEASE: u32 = 4;

// The guard's notes.
const WAKE_FIRST: u32 = 2;
const HAND_OVER: u32 = 4;
const CALL_FIRST: u32 = 8;
const REQUESTS: u32 = WAKE_FIRST | HAND_OVER | CALL_FIRST;
const TURN_START: u32 = !0xff;

const BEHIND: u32 = 0;
const CALLED: u32 = 1;

const TURN: Nanos = 500_000;
const ARRIVAL_SPIN: Nanos = 2_000;
const FIRST_SPIN: Nanos = 20_000;
const GRACE: Nanos = 40;

fn turn_stamp(now: Nanos) -> u32 {
    (now >> 6) as u32 & TURN_START
}

fn turn_left(notes: u32, now: Nanos) -> Nanos {
    TURN.saturating_sub(Nanos::from(turn_stamp(now).wrapping_sub(notes & TURN_START)) << 6)
}

enum Race {
    Won,
    Overtaken,
    StillHeld(u32),
}

#[derive(Default)]
pub struct Adaptive {
    word: AtomicU32,
    guard: Guard,
    waiters: List<Watched>,
}

impl Adaptive {
    #[inline(always)]
    pub fn acquire_fast(&self) -> bool {
        if process::is_single_threaded() {
            let word = self.word.load(Acquire);
            if word & HELD != 0 {
                return false;
            }
            self.word.store(word | HELD, Relaxed);
            return true;
        }
        self.take()
    }

    #[inline(always)]
    pub fn release_fast(&self) -> bool {
        let word = self.word.load(Relaxed).wrapping_add(ONE_RELEASE - HELD);
        let quiet = (word & (HELD | GRANTED)) | (self.guard.peek() & REQUESTS) == 0;
        if quiet {
            self.word.store(word, Release);
        }
        quiet
    }

    #[inline(always)]
    fn take(&self) -> bool {
        self.word.fetch_or(HELD, Acquire) & HELD == 0
    }

    fn compete(&self, start: Nanos, span: Nanos, mut polite: bool, first: bool) -> Race {
        let mut overtaken = 0;
        let mut last = self.word.load(Relaxed);
        loop {
            let word = self.word.load(Acquire);
            if first && word & GRANTED != 0 {
                return Race::Won;
            }
            if word & HELD == 0 {
                if polite {
                    delay(GRACE);
                }
                if (!polite || self.word.load(Relaxed) == word) && self.take() {
                    return Race::Won;
                }
            }
            if word != last || word & HELD == 0 {
                overtaken += 1;
                polite = true;
                if overtaken == 4 {
                    return Race::Overtaken;
                }
                delay(GRACE << overtaken);
                last = self.word.load(Relaxed) | HELD;
            } else if clock::now() - start >= span {
                return if overtaken > 0 {
                    Race::Overtaken
                } else {
                    Race::StillHeld(word)
                };
            } else {
                thread::relax();
            }
        }
    }

    #[cold]
    fn acquire_contended(&self, deadline: Option<&Deadline>) -> Result {
        let now = clock::now();
        let polite = turn_left(self.guard.peek(), now) > 0;
        if let Race::Won = self.compete(now, ARRIVAL_SPIN, polite, false) {
            return Ok(());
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
            me.wait_while(BEHIND, Wait::Default, deadline)
        };
        self.leave_queue(&me, called.and_then(|_| self.lead(deadline)))
    }

    fn request(&self, requests: u32) {
        if self.guard.peek() & requests != requests {
            let notes = self.guard.take();
            self.guard.leave(notes | requests);
        }
    }

    fn lead(&self, deadline: Option<&Deadline>) -> Result {
        let mut limit = 1_000_000;
        let mut nap = 25_000;
        loop {
            let race = self.compete(clock::now(), FIRST_SPIN, true, true);
            if let Race::Won = race {
                return Ok(());
            }
            let left = in_time(deadline)?;
            let turn_left = turn_left(self.guard.peek(), clock::now());
            if turn_left == 0 {
                self.request(HAND_OVER);
            }
            match race {
                Race::StillHeld(word) => {
                    self.request(WAKE_FIRST);
                    if !spin_for(500, || self.word.load(Relaxed) != word) {
                        futex::wait_for(&self.word, word, left.min(limit));
                        limit = (limit * 2).min(1_000_000_000);
                    }
                }
                _ if turn_left > 0 => {
                    thread::sleep(nap.min(turn_left).min(left));
                    nap = (nap * 2).min(TURN);
                }
                _ => {}
            }
        }
    }

    fn leave_queue(&self, me: &Node<Watched>, mut outcome: Result) -> Result {
        let mut notes = self.guard.take();
        let mut wake = None;
        // SAFETY: x
        let (first, next) = unsafe { (self.waiters.is_first(me), self.waiters.after(me)) };
        if first {
            let word = self.word.load(Relaxed);
            if word & GRANTED != 0 {
                self.word.store(word & !GRANTED, Relaxed);
                notes = turn_stamp(clock::now());
                outcome = Ok(());
            }
            notes &= !REQUESTS;
            match next {
                Some(next) if outcome.is_ok() && next.is_parked() => notes |= CALL_FIRST,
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
        let address = &raw const self.word;
        let notes = self.guard.take();
        let word = self.word.load(Relaxed);
        if word & (HELD | GRANTED) != HELD {
            self.guard.leave(notes);
            return Err(Errno::PERM);
        }
        let mut call = None;
        if notes & CALL_FIRST != 0 {
            // SAFETY: x
            call = unsafe { self.waiters.first() }.and_then(|first| first.set(CALLED));
        }
        if notes & HAND_OVER != 0 {
            self.word
                .store(word.wrapping_add(ONE_RELEASE) | GRANTED, Release);
            self.guard.leave(notes & !REQUESTS);
        } else {
            self.guard.leave(notes & !REQUESTS);
            self.word
                .store(word.wrapping_add(ONE_RELEASE - HELD), Release);
        }
        if notes & WAKE_FIRST != 0 {
            futex::wake_one(address);
        }
        if let Some(call) = call {
            call.send();
        }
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
        self.word.load(Relaxed) & HELD != 0
    }

    unsafe fn forget_waiters(&self) {
        // SAFETY: x
        unsafe { self.waiters.forget() };
        self.guard.leave(0);
        if self.word.load(Relaxed) & GRANTED != 0 {
            self.word.store(0, Release);
        }
    }
}
