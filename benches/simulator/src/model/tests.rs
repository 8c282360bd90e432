//! Cases that can be worked out by hand. Times are in nanoseconds.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use super::futex::ANY;
use super::machine::{MS, Machine, NS, US};
use super::{Spin, Thread, Totals, run};

/// Even threads start in one group and odd threads in the other.
static TWO_GROUPS: Machine = Machine::new("two groups", 8, 4, 10, 100);
static ONE_CORE: Machine = Machine::new("one core", 1, 1, 10, 10);
static TWO_CORES: Machine = Machine::new("two cores", 2, 2, 10, 10);

const LINE: u64 = 0x1000;

/// Runs for 10 ms, and tells when each thread returned.
fn finish<const N: usize>(
    machine: &'static Machine,
    body: impl Fn(&Thread) + 'static,
) -> ([Option<u64>; N], Totals) {
    let times = Rc::new(RefCell::new([None; N]));
    let recorded = times.clone();
    let totals = run(machine, N, 10 * MS, move |thread| {
        body(thread);
        recorded.borrow_mut()[thread.index] = Some(thread.now() / NS);
    });
    (*times.borrow(), totals)
}

fn at(thread: &Thread, nanoseconds: u64) {
    thread.work(nanoseconds * NS - thread.now());
}

/// Thread 0 writes the line at 0. Each of the others then makes one access, at its own time.
fn after_a_write<const N: usize>(access: fn(&Thread), times: [u64; N]) -> ([u64; N], u64) {
    let (ends, totals) = finish::<N>(&TWO_GROUPS, move |thread| {
        at(thread, times[thread.index]);
        match thread.index {
            0 => thread.store(LINE),
            _ => access(thread),
        }
    });
    (ends.map(Option::unwrap), totals.transfers)
}

fn word() -> &'static AtomicU32 {
    Box::leak(Box::default())
}

#[test]
fn private_and_constant_lines_are_free() {
    let (ends, totals) = finish(&TWO_GROUPS, |thread| {
        at(thread, 1000);
        thread.load(LINE);
        thread.store(LINE + 64 * (1 + thread.index as u64));
    });
    assert_eq!((ends, totals.transfers), ([Some(1000); 2], 0));
}

#[test]
fn a_read_comes_from_the_nearest_copy_and_then_hits() {
    let read_twice = |thread: &Thread| (0..2).for_each(|half| thread.load(LINE + 32 * half));
    // Thread 1 is far from the writer, 2 is near it, and 3 is near 1.
    let read = after_a_write(read_twice, [0, 1000, 2000, 3000]);
    assert_eq!(read, ([0, 1100, 2010, 3010], 3));
}

#[test]
fn a_write_waits_for_the_farthest_copy() {
    // Thread 2 is near the first writer, but must also take thread 1's copy. Thread 4 finds only 2's.
    let (ends, totals) = finish(&TWO_GROUPS, |thread| {
        at(thread, 1000 * thread.index as u64);
        match thread.index {
            1 => thread.load(LINE),
            3 => {}
            _ => thread.store(LINE),
        }
    });
    assert_eq!(ends, [0, 1100, 2100, 3000, 4010].map(Some));
    assert_eq!(totals.transfers, 3);
}

#[test]
fn writers_take_a_line_one_at_a_time() {
    // Each pays 2 for its atomic instruction. Threads 1 and 3 are far from the line, and 2 is near.
    let written = after_a_write(|thread| thread.update(LINE), [0, 1000, 1001, 1002]);
    assert_eq!(written, ([0, 1102, 1112, 1212], 3));
}

#[test]
fn readers_of_a_clean_line_overlap() {
    // The first keeps the modified line busy until it arrives. After that, one starts every 6.
    let read = after_a_write(|thread| thread.load(LINE), [0, 1000, 1001, 1002, 1003]);
    assert_eq!(read, ([0, 1100, 1110, 1206, 1122], 4));
}

#[test]
fn a_reader_that_runs_ahead_does_not_miss_a_write() {
    let (ends, _) = finish(&TWO_GROUPS, |thread| {
        thread.store(LINE);
        at(thread, 1000);
        if thread.index == 0 {
            return thread.store(LINE);
        }
        // The other's write is under way, and lands 5 before this read.
        thread.work(NS);
        thread.spend(104 * NS);
        thread.load(LINE);
    });
    assert_eq!(ends, [Some(1100), Some(1205)]);
}

#[test]
fn a_store_overlaps_later_work_and_an_atomic_does_not() {
    let store = |thread: &Thread| {
        thread.store(LINE);
        thread.independent_work(130 * NS);
    };
    assert_eq!(after_a_write(store, [0, 1000]).0[1], 1130);
    let update = |thread: &Thread| {
        thread.update(LINE);
        thread.independent_work(130 * NS);
    };
    assert_eq!(after_a_write(update, [0, 1000]).0[1], 1232);
}

#[test]
fn a_wake_costs_its_caller_and_delays_the_sleeper() {
    let word = word();
    let (ends, totals) = finish(&TWO_GROUPS, move |thread| {
        if thread.index == 0 {
            assert_eq!(thread.futex_wait(word, 1, ANY, || None), Err(libc::EAGAIN));
            assert_eq!(thread.futex_wait(word, 0, ANY, || None), Ok(()));
        } else {
            at(thread, 50_000);
            assert_eq!(thread.futex_wake(word, 5, ANY), 1);
            assert_eq!(thread.futex_wake(word, 5, ANY), 0);
        }
    });
    // The bucket's line takes 100. The call then costs 1,000, and the sleeper is 4,000 late.
    assert_eq!(ends, [Some(54_100), Some(51_100)]);
    // Thread 1 ran from 37, and cores were left three times, for 1,000 each.
    assert_eq!(totals.cpu_time, (51_100 - 37 + 3000) * NS);
}

#[test]
fn a_wake_takes_all_its_sleepers_at_once_and_starts_them_in_turn() {
    let word = word();
    let (ends, _) = finish(&TWO_GROUPS, move |thread| {
        at(thread, [1000, 2000, 10_000, 10_500][thread.index]);
        match thread.index {
            2 => assert_eq!(thread.futex_wake(word, 9, ANY), 2),
            3 => assert_eq!(thread.futex_wake(word, 9, ANY), 0),
            _ => thread.futex_wait(word, 0, ANY, || None).unwrap(),
        }
    });
    assert_eq!(ends, [14_100, 15_100, 12_100, 10_500].map(Some));
}

#[test]
fn a_timer_is_late_by_its_slack_and_ends_the_wait() {
    let word = word();
    let (ends, _) = finish(&TWO_GROUPS, move |thread| {
        if thread.index == 0 {
            let slept = thread.futex_wait(word, 0, ANY, || Some(20 * US));
            assert_eq!(slept, Err(libc::ETIMEDOUT));
        } else {
            at(thread, 80_000);
            assert_eq!(thread.futex_wake(word, 1, ANY), 0);
        }
    });
    assert_eq!(ends, [Some(70_000), Some(80_000)]);
}

#[test]
fn sleepers_wake_in_order_by_bitset_and_after_a_requeue() {
    let (first, second) = (word(), word());
    let (ends, totals) = finish::<5>(&TWO_GROUPS, move |thread| {
        if thread.index < 4 {
            at(thread, 1000 * (1 + thread.index as u64));
            return thread
                .futex_wait(first, 0, 1 << thread.index, || None)
                .unwrap();
        }
        at(thread, 10_000);
        assert_eq!(thread.futex_wake(first, 4, 1 << 2), 1);
        at(thread, 20_000);
        assert_eq!(thread.futex_requeue(first, Some(0), 1, second, 1), Ok(2));
        at(thread, 30_000);
        assert_eq!(thread.futex_wake(second, 4, ANY), 1);
    });
    // Only the first wake has to fetch a bucket, from thread 3. Nobody wakes that thread.
    assert_eq!(ends[..4], [Some(24_000), Some(34_000), Some(14_100), None]);
    assert!(totals.is_stuck);
}

#[test]
fn a_pi_futex_is_handed_to_its_first_sleeper() {
    let word = word();
    let (ends, _) = finish::<3>(&TWO_GROUPS, move |thread| {
        let id = 10 + thread.index as u32;
        at(thread, 1000 * thread.index as u64);
        thread.futex_lock_pi(word, id, None).unwrap();
        assert_eq!(word.load(Relaxed) & libc::FUTEX_TID_MASK, id);
        thread.work(10 * US);
        thread.futex_unlock_pi(word);
    });
    assert!(ends[0].is_some() && ends.is_sorted(), "{ends:?}");
    assert_eq!(word.load(Relaxed), 0);
}

#[test]
fn threads_share_a_core_in_slices() {
    let (ends, _) = finish(&ONE_CORE, |thread| match thread.index {
        0 => (0..3).for_each(|_| thread.work(2 * MS)),
        _ => thread.work(MS),
    });
    // Thread 0 notices at 4 ms that its slice is over. Each switch takes 1,000.
    assert_eq!(ends, [Some(7_002_000), Some(5_001_000)]);
}

/// The last thread sets a flag at `when`, for which the others spin. If `counted`, their registers
/// never repeat, and so every round is run. Returns the ends, the transfers and the rounds run.
fn spin<const N: usize>(
    machine: &'static Machine,
    when: u64,
    counted: bool,
) -> ([u64; N], u64, u32) {
    let (flag, rounds) = (word(), word());
    let (ends, totals) = finish::<N>(machine, move |thread| {
        if thread.index == N - 1 {
            at(thread, when);
            // A look at the very moment of the write could come before it or after.
            thread.work(NS / 2);
            thread.store(LINE);
            return flag.store(1, Relaxed);
        }
        let mut spin = Spin::new();
        loop {
            thread.load(LINE);
            if flag.load(Relaxed) == 1 {
                return;
            }
            let round = rounds.fetch_add(1, Relaxed);
            spin.pause(thread, || if counted { round } else { 0 });
        }
    });
    (
        ends.map(Option::unwrap),
        totals.transfers,
        rounds.load(Relaxed),
    )
}

#[test]
fn a_spinner_sees_a_write_at_its_next_look() {
    // The write lands at 100,105. The spinner looks every 20, so at 100,120, and fetches the line.
    let (ends, transfers, rounds) = spin(&TWO_GROUPS, 100_005, true);
    assert_eq!((ends, transfers, rounds), ([100_220, 100_105], 2, 5006));
}

#[test]
fn skipping_rounds_changes_nothing() {
    for when in (50_000..50_040).step_by(3) {
        let [run, skipped] = [true, false].map(|counted| spin::<6>(&TWO_GROUPS, when, counted));
        assert_eq!((run.0, run.1), (skipped.0, skipped.1), "at {when}");
        assert!(skipped.2 < run.2 / 100);
    }
}

#[test]
fn a_dozing_spinner_still_loses_its_core() {
    let flag = word();
    let (ends, _) = finish(&TWO_CORES, move |thread| {
        thread.store(LINE);
        if thread.index == 0 {
            thread.sleep(Some(MS));
            return flag.store(1, Relaxed);
        }
        let mut spin = Spin::new();
        while flag.load(Relaxed) == 0 {
            spin.pause(thread, || 0);
            thread.load(LINE);
        }
    });
    // The sleeper finds both cores taken. It gets one a switch after thread 1's first look past 3 ms.
    let [sleeper, _, _] = ends;
    assert!(
        (3_001_037..=3_001_057).contains(&sleeper.unwrap()),
        "{ends:?}"
    );
}
