//! `adaptive`'s own models. In the common scenarios no thread has savings or is a hog, and none
//! starves. The races here have each sort of waiter. The scripts after them test the policies, on
//! one schedule and by the models' clock.

use std::sync::Arc;

use super::{Adaptive, CONTENDED, FREE, HELD, Relaxed, URGENT_AFTER, hog};
use crate::locks::Lock;
use crate::models::{Guarded, explore_within, script};
use crate::sys::clock::{self, Deadline, Nanos, with_step};
use crate::sys::{futex, thread};
use crate::wait::Wait;
use crate::wait::relief::{Relief, STARVING};

type Visit = fn(&Guarded<Adaptive>) -> u32;

const SCHEDULES: usize = 3_000;
/// What a reading of the clock adds. With this, a spin has three looks and a claim is waited for.
const STEP: Nanos = 1_500;

/// Gives the calling thread a past.
fn become_a(is_hog: bool, savings: Nanos) {
    let me = thread::local();
    me.hog_score.set(if is_hog { 100 } else { 0 });
    me.savings.set(savings);
}

const RICH: Nanos = 1_000_000;

fn spinner(guarded: &Guarded<Adaptive>) -> u32 {
    become_a(false, RICH);
    guarded.visit()
}

fn hog(guarded: &Guarded<Adaptive>) -> u32 {
    thread::local().sleep_price.set(RICH);
    sleepless_hog(guarded)
}

/// Its sleeps have all been refused, so it marks as glibc does.
fn sleepless_hog(guarded: &Guarded<Adaptive>) -> u32 {
    become_a(true, RICH);
    guarded.visit()
}

/// It has slept lately, and has nothing left to spin with.
fn poor_hog(guarded: &Guarded<Adaptive>) -> u32 {
    become_a(true, 0);
    thread::local().sleep_price.set(RICH);
    guarded.visit()
}

fn hurried_hog(guarded: &Guarded<Adaptive>) -> u32 {
    become_a(true, RICH);
    guarded.visit_in_a_hurry()
}

/// As libc's own code would, on a mutex that it shares with the drop-in.
fn glibc(guarded: &Guarded<Adaptive>) -> u32 {
    // SAFETY: a `Futex` is one futex word, with the same values, and an `Adaptive` starts with it.
    let lock = unsafe { &*core::ptr::from_ref(&guarded.lock).cast::<crate::locks::Futex>() };
    lock.acquire(Wait::Default, None).unwrap();
    guarded.count.set(guarded.count.get() + 1);
    lock.release(Wait::Default).unwrap();
    1
}

fn await_sleepers(count: usize) {
    while futex::sleepers() < count {
        loom::thread::yield_now();
    }
}

/// Has the only sleeper woken in vain, as if the holder had released the lock and retaken it.
fn overtake(lock: &Adaptive) {
    await_sleepers(1);
    lock.word.store(HELD, Relaxed);
    futex::wake_one(&raw const lock.word);
    await_sleepers(1);
}

/// The first thread holds the lock until the `sleepers` are asleep, of whom the first has been
/// `overtaken` so many times. Then it releases and comes back, while the `newcomers` arrive.
fn race(overtaken: u32, sleepers: &'static [Visit], newcomers: &'static [Visit]) {
    let scenario = move || {
        let guarded = Guarded::<Adaptive>::new(Wait::Default);
        let mut threads = Vec::new();
        guarded.acquire();
        thread::unexplored(|| {
            for &visit in sleepers {
                threads.push(guarded.spawn(visit));
                await_sleepers(threads.len());
                if threads.len() == 1 {
                    (0..overtaken).for_each(|_| overtake(&guarded.lock));
                }
            }
        });
        thread::allow_spins(8);
        threads.extend(newcomers.iter().map(|&visit| guarded.spawn(visit)));
        let mut visits = guarded.finish() + guarded.visit();
        for thread in threads {
            visits += thread.join().unwrap();
        }
        assert_eq!(guarded.count.get(), visits);
        assert_eq!(guarded.visit_if_free(), 1, "an idle lock refuses a try");
    };
    with_step(STEP, || explore_within(SCHEDULES, 3, scenario));
}

#[test]
fn a_woken_thread_marks_for_the_sleeper_behind_it() {
    race(0, &[spinner, poor_hog], &[]);
    race(0, &[hog, spinner], &[]);
    race(0, &[poor_hog, hog], &[]);
}

#[test]
fn newcomers_spin_past_a_sleeper() {
    race(0, &[poor_hog], &[spinner]);
    race(0, &[spinner], &[hog]);
    race(0, &[], &[hog, spinner]);
}

#[test]
fn a_hog_whose_sleep_is_refused_strands_nobody() {
    race(0, &[poor_hog], &[poor_hog]);
    race(0, &[], &[poor_hog, poor_hog]);
    race(0, &[sleepless_hog], &[sleepless_hog]);
}

#[test]
fn a_timeout_strands_nobody() {
    race(0, &[hog], &[hurried_hog]);
    race(0, &[], &[hurried_hog, poor_hog]);
}

#[test]
fn an_urgent_claimant_races_those_who_stand_back() {
    race(STARVING.max(URGENT_AFTER), &[hog, poor_hog], &[]);
    race(STARVING.max(URGENT_AFTER), &[spinner], &[hog]);
}

#[test]
fn glibc_shares_the_word() {
    race(0, &[glibc, hog], &[]);
    race(0, &[hog, glibc], &[]);
    race(0, &[poor_hog], &[glibc]);
}

/// A held lock, and a waiter that sleeps at it.
fn with_a_sleeper(visit: Visit, test: impl FnOnce(&Guarded<Adaptive>)) {
    let guarded = Guarded::<Adaptive>::new(Wait::Default);
    guarded.acquire();
    let waiter = guarded.spawn(visit);
    await_sleepers(1);
    test(&guarded);
    guarded.finish();
    waiter.join().unwrap();
    assert!(!guarded.lock.claim.is_posted(), "a claim outlives its wait");
}

/// A free lock, with the claim of a waiter that has lost so many times and gone.
fn claimed_after(losses: u32) -> Arc<Guarded<Adaptive>> {
    let guarded = Guarded::<Adaptive>::new(Wait::Default);
    let mut relief = Relief::new(&guarded.lock.claim);
    (0..=losses).for_each(|_| relief.before_sleep());
    guarded
}

fn time_of(work: impl FnOnce()) -> Nanos {
    let began = clock::peek();
    work();
    clock::peek() - began
}

#[test]
fn only_a_starving_waiter_claims() {
    script(STEP, || {
        with_a_sleeper(Guarded::visit, |guarded| {
            for _ in 0..STARVING {
                assert!(!guarded.lock.claim.is_posted());
                overtake(&guarded.lock);
            }
            assert!(guarded.lock.claim.is_posted());
        })
    });
}

#[test]
fn a_claimant_gets_past_a_thread_that_retakes_the_lock() {
    script(STEP, || {
        with_a_sleeper(Guarded::visit, |guarded| {
            (0..STARVING).for_each(|_| overtake(&guarded.lock));
            guarded.finish();
            guarded.acquire();
            assert_eq!(guarded.count.get(), 2);
        })
    });
}

#[test]
fn a_claim_that_nobody_answers_costs_one_wait_which_grows_to_a_limit() {
    let cost = |losses| {
        thread::local().respite_ends.set(0);
        let guarded = claimed_after(losses);
        let first = time_of(|| _ = guarded.visit());
        assert_eq!(time_of(|| _ = guarded.visit()), 0);
        first
    };
    script(STEP, move || {
        assert!(cost(8 * STARVING) > 2 * cost(STARVING));
        assert!(cost(1 << 12) < 1_000_000);
    });
}

#[test]
fn a_try_and_a_timed_acquire_do_not_stand_back() {
    script(STEP, || {
        let guarded = claimed_after(STARVING);
        assert_eq!(time_of(|| assert_eq!(guarded.visit_if_free(), 1)), 0);
        let far = Deadline::at(Nanos::MAX / 2);
        assert_eq!(
            time_of(|| guarded.lock.acquire(Wait::Default, Some(&far)).unwrap()),
            0
        );
        guarded.lock.release_fast();
        guarded.lock.acquire_contended(Some(&far)).unwrap();
        assert!(guarded.lock.claim.is_posted());
    });
}

#[test]
fn a_debtor_that_ignores_a_claim_leaves_the_word_unmarked() {
    script(STEP, || {
        let guarded = claimed_after(STARVING);
        become_a(false, RICH.wrapping_neg());
        thread::local().respite_ends.set(Nanos::MAX);
        guarded.acquire();
        assert_eq!(guarded.lock.word.load(Relaxed), HELD);
    });
}

#[test]
fn rubbish_for_a_claim_is_erased_with_no_wait() {
    script(STEP, || {
        let guarded = Guarded::<Adaptive>::new(Wait::Default);
        guarded.lock.claim.0.store(u16::MAX, Relaxed);
        assert!(time_of(|| _ = guarded.visit()) < 10 * STEP);
        assert!(!guarded.lock.claim.is_posted());
    });
}

/// So a claimant that is too slow to be served costs the others ever fewer waits.
#[test]
fn an_erased_claim_returns_when_the_losses_have_doubled() {
    script(STEP, || {
        let lock = Adaptive::<()>::default();
        let mut relief = Relief::new(&lock.claim);
        let claims = |_: &u32| {
            lock.claim.0.store(0, Relaxed);
            relief.before_sleep();
            lock.claim.is_posted()
        };
        let claimed_at: Vec<_> = (0..8 * STARVING).filter(claims).collect();
        assert_eq!(claimed_at, [STARVING, 2 * STARVING, 4 * STARVING]);
    });
}

#[test]
fn relief_over_all_locks_takes_a_tenth_of_a_threads_time() {
    script(STEP, || {
        let mut stood_back = 0;
        let whole = time_of(|| {
            for _ in 0..2_000 {
                let guarded = claimed_after(8 * STARVING);
                let time = time_of(|| _ = guarded.visit());
                stood_back += if guarded.lock.claim.is_posted() {
                    0
                } else {
                    time
                };
            }
        });
        assert!(
            (whole / 12..whole / 9).contains(&stood_back),
            "{stood_back} of {whole}"
        );
    });
}

#[test]
fn a_thread_that_has_stood_back_claims_the_lock_in_turn() {
    script(STEP, || {
        let lock = Adaptive::<()>::default();
        let (mut borrower, mut lender) = (Relief::new(&lock.claim), Relief::new(&lock.claim));
        (0..=STARVING).for_each(|_| borrower.before_sleep());
        let looks = core::cell::Cell::new(0);
        lender.stand_back(|| looks.replace(looks.get() + 1) == 0);
        lender.before_sleep();
        borrower.end();
        assert!(lock.claim.is_posted());
        lender.end();
        assert!(!lock.claim.is_posted());
    });
}

/// Otherwise it would claim before every sleep, and be charged for the whole of its wait.
#[test]
fn a_lender_claims_only_until_its_first_wake() {
    fn lender(guarded: &Guarded<Adaptive>) -> u32 {
        let mut relief = Relief::new(&guarded.lock.claim);
        let looks = core::cell::Cell::new(0);
        relief.stand_back(|| looks.replace(looks.get() + 1) == 0);
        guarded
            .lock
            .wait(false, None, &mut relief, || false)
            .unwrap();
        relief.end();
        guarded.finish()
    }
    script(STEP, || {
        let guarded = Guarded::<Adaptive>::new(Wait::Default);
        guarded.acquire();
        let mut borrower = Relief::new(&guarded.lock.claim);
        (0..=STARVING).for_each(|_| borrower.before_sleep());
        let waiter = guarded.spawn(lender);
        await_sleepers(1);
        // A later claimant replaces the lender's claim, and is served.
        let mut later = Relief::new(&guarded.lock.claim);
        (0..=STARVING).for_each(|_| later.before_sleep());
        later.end();
        overtake(&guarded.lock);
        assert!(!guarded.lock.claim.is_posted());
        guarded.finish();
        waiter.join().unwrap();
    });
}

#[test]
fn a_hog_is_a_thread_that_comes_straight_back() {
    script(1, || {
        let lock = Adaptive::<()>::default();
        let is_hog_after = |away| {
            lock.word.store(CONTENDED, Relaxed);
            lock.release_fast();
            clock::advance(away);
            hog::arrive()
        };
        assert!((0..50).all(|_| !is_hog_after(0) && !is_hog_after(2_000)));
        assert!((0..50).fold(false, |_, _| is_hog_after(0)));
        assert!(is_hog_after(2_000), "one late return shows nothing");
        assert!((0..4).any(|_| !is_hog_after(2_000)));
    });
}

/// What the word is once the waiter has the lock. The holder releases after the waiter's mark, and
/// before the kernel has read the word.
#[test]
fn only_a_hog_that_often_sleeps_leaves_the_word_unmarked_after_a_refusal() {
    const SELDOM: Nanos = 500;
    for (is_hog, sleep_price, expected) in [
        (true, RICH, HELD),
        (true, SELDOM, CONTENDED),
        (false, RICH, CONTENDED),
    ] {
        script(STEP, move || {
            let lock = Arc::new(Adaptive::<()>::default());
            assert!(lock.try_lock());
            become_a(is_hog, 0);
            thread::local().sleep_price.set(sleep_price);
            let released = Arc::clone(&lock);
            futex::before_next_wait(move || released.word.store(FREE, Relaxed));
            lock.acquire(Wait::Default, None).unwrap();
            assert_eq!(lock.word.load(Relaxed), expected);
        });
    }
}

/// The holder releases at the waiter's first pause after its mark. Only a linger takes it unmarked.
#[test]
fn a_hog_does_not_linger() {
    for (is_hog, expected) in [(true, CONTENDED), (false, HELD)] {
        script(10, move || {
            let lock = Arc::new(Adaptive::<()>::default());
            assert!(lock.try_lock());
            become_a(is_hog, 0);
            let held = Arc::clone(&lock);
            let holder = loom::thread::spawn(move || held.release_fast());
            lock.acquire(Wait::Default, None).unwrap();
            holder.join().unwrap();
            assert_eq!(lock.word.load(Relaxed), expected);
        });
    }
}

/// Whether a waiter spins before its timeout, at a lock that stays as `word`.
#[test]
fn only_a_hog_stops_spinning_at_a_mark() {
    script(100, || {
        let spin = |is_hog, word| {
            let lock = Adaptive::<()>::default();
            lock.word.store(word, Relaxed);
            become_a(is_hog, RICH);
            thread::local().sleep_price.set(RICH);
            let began = clock::now();
            (lock.acquire(Wait::Default, Some(&Deadline::PASSED))).unwrap_err();
            clock::now() - began > 1_000
        };
        assert!(spin(true, HELD) && spin(false, HELD) && spin(false, CONTENDED));
        assert!(!spin(true, CONTENDED));
    });
}

#[test]
fn a_woken_hog_leaves_releases_alone_until_it_is_urgent() {
    script(STEP, || {
        with_a_sleeper(hog, |guarded| {
            for wakes in 1..=URGENT_AFTER {
                guarded.lock.word.store(HELD, Relaxed);
                futex::wake_one(&raw const guarded.lock.word);
                // The waiter runs until the first pause of its spin.
                loom::thread::yield_now();
                let is_marked = guarded.lock.word.load(Relaxed) == CONTENDED;
                assert_eq!(is_marked, wakes == URGENT_AFTER);
                await_sleepers(1);
            }
        })
    });
}
