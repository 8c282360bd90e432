//! Short runs of machine code, timed from within.

use std::arch::x86_64::{__rdtscp, _mm_pause, _rdtsc};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::guest;
use crate::model::machine::{MS, Machine};

/// What `code` returns on each of two threads, which are on different sockets.
fn on_two_threads(code: impl Fn(usize) -> u64 + 'static) -> [u64; 2] {
    let results: &[AtomicU64; 2] = Box::leak(Box::default());
    let sockets = Machine::named("sockets").unwrap();
    let totals = super::run(sockets, 2, 10 * MS, move |index| {
        results[index].store(code(index), Relaxed);
        loop {
            guest::work(1_000_000);
        }
    });
    totals.unwrap();
    results.each_ref().map(|result| result.load(Relaxed))
}

/// Allows a little for the instructions around what is timed.
#[track_caller]
fn assert_about(measured: [u64; 2], expected: [u64; 2]) {
    let is_close = |index: usize| (0..30).contains(&measured[index].wrapping_sub(expected[index]));
    assert!(is_close(0) && is_close(1), "{measured:?}, not {expected:?}");
}

#[test]
fn the_clock_and_sleeps_are_virtual() {
    let elapsed = on_two_threads(|index| {
        let start = Instant::now();
        match index {
            0 => guest::work(5000),
            _ => std::thread::sleep(Duration::from_millis(1)),
        }
        start.elapsed().as_nanos() as u64
    });
    // Reading the clock takes 20 ns, a system call 150, and a timer is 50 µs late.
    assert_about(elapsed, [5020, 1_050_170]);
}

#[test]
fn the_cycle_counter_runs_at_three_gigahertz_and_names_the_core() {
    // SAFETY: the emulator provides both instructions.
    let cycles = on_two_threads(|_| unsafe {
        let (start, mut core) = (_rdtsc(), 0);
        guest::work(990);
        __rdtscp(&mut core) - start + 1000 * u64::from(core)
    });
    assert_about(cycles, [3000, 3000 + 32 * 1000]);
}

#[test]
fn a_pause_costs_the_same_once_it_is_patched() {
    let elapsed = on_two_threads(|_| {
        let start = guest::now();
        for _ in 0..std::hint::black_box(50) {
            _mm_pause();
        }
        guest::now() - start
    });
    assert_about(elapsed, [1000, 1000]);
}

#[test]
fn an_atomic_instruction_fetches_its_line_once() {
    #[repr(align(64))]
    struct Line(AtomicU64);
    static LINE: Line = Line(AtomicU64::new(0));

    let elapsed = on_two_threads(|index| {
        guest::work(1000 * index as u64);
        let start = guest::now();
        LINE.0.fetch_add(1, Relaxed);
        guest::now() - start
    });
    assert_about(elapsed, [2, 2 + 108]);
}
