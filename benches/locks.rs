//! Criterion micro-benchmarks of every kind, through the functions that C programs call.

use std::hint::black_box;
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use criterion::{Criterion, SamplingMode, criterion_group, criterion_main};
use lockwork::{Kind, ffi};
use lockwork_harness::{Instance, Lock, work};

/// Steps of work, about 1 ns each, inside a contended lock.
const INSIDE: u64 = 20;

/// glibc's mutex, then every kind.
fn locks() -> impl Iterator<Item = (&'static str, Instance)> {
    let kinds = Kind::ALL.iter().map(|&kind| {
        // SAFETY: the storage is a `lock_t`, and these functions go with `lock_init_kind`.
        let lock = unsafe {
            let init = move |lock| ffi::lock_init_kind(lock, kind as i32);
            Lock::new(init, ffi::lock_acquire, ffi::lock_release)
        };
        (kind.name(), lock)
    });
    let all = [("pthread", Lock::pthread())].into_iter().chain(kinds);
    all.map(|(name, lock)| (name, lock.instantiate().expect("a valid kind")))
}

/// One acquisition and release, with nobody else about.
fn uncontended(criterion: &mut Criterion) {
    // Until a process has had a second thread, a mutex may skip its atomic instructions.
    thread::spawn(|| ())
        .join()
        .expect("the thread does nothing");
    let mut group = criterion.benchmark_group("uncontended");
    for (name, lock) in locks() {
        group.bench_function(name, |bencher| bencher.iter(|| lock.hold(|| ())));
    }
    group.finish();
}

/// The wall time for each acquisition of a hot lock.
fn contended(criterion: &mut Criterion) {
    for threads in [2, 8] {
        let mut group = criterion.benchmark_group(format!("contended-{threads}"));
        // A few long samples: in a short one, a thread finishes before the next has started.
        group.sampling_mode(SamplingMode::Flat).sample_size(10);
        for (name, lock) in locks() {
            group.bench_function(name, |bencher| {
                bencher.iter_custom(|turns| contend(lock, threads, turns) / threads)
            });
        }
        group.finish();
    }
}

/// How long `threads` threads need to take `turns` turns each.
fn contend(lock: Instance, threads: u32, turns: u64) -> Duration {
    let ready = Barrier::new(threads as usize);
    let take_turns = || {
        ready.wait();
        let start = Instant::now();
        for _ in 0..turns {
            lock.hold(|| black_box(work(1, INSIDE)));
        }
        start
    };
    let first_start = thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|_| scope.spawn(take_turns)).collect();
        workers
            .into_iter()
            .map(|worker| worker.join().expect("no turn panics"))
            .min()
    });
    first_start.expect("there is a thread").elapsed()
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1));
    targets = uncontended, contended
}
criterion_main!(benches);
