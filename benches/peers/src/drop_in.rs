//! What the drop-in costs a program that has no contention.

use std::hint::black_box;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};
use std::{env, thread};

use anyhow::{Result, ensure};
use lockwork_harness::format::figure;
use lockwork_harness::{Lock, interleave, median};

use crate::args::Args;
use crate::markdown::{print, row, times};

/// The first argument that makes this program a probe; threads and seconds follow it.
const PROBE: &str = "--probe";
const STARTS_PER_ROUND: usize = 40;

pub fn table(args: &Args) -> Result<()> {
    let mut preloads = vec![None];
    preloads.extend(
        args.sources
            .preload
            .iter()
            .map(|build| Some(build.path.as_path())),
    );
    let medians = |rounds, measure: &dyn Fn(Option<&Path>) -> Result<f64>| -> Result<Vec<f64>> {
        let samples = interleave(&preloads, rounds, |&preload| measure(preload))?;
        Ok(samples.into_iter().map(median).collect())
    };

    let mut rows = Vec::new();
    let duration = args.duration.unwrap_or(Duration::from_millis(100));
    for (label, threads) in [
        ("with a second thread", 2),
        ("in a process with one thread", 1),
    ] {
        let costs = medians(args.rounds.get(), &|preload| {
            probe(preload, threads, duration)
        })?;
        let ours = costs[1..]
            .iter()
            .map(|&c| format!("{} ns ({})", figure(c), times(c / costs[0])));
        let cells = [format!("{} ns", figure(costs[0]))].into_iter().chain(ours);
        rows.push(row(format!("lock and unlock, {label}"), cells));
    }
    let costs = medians(args.rounds.get() * STARTS_PER_ROUND, &start_up)?;
    let ours = costs[1..]
        .iter()
        .map(|c| format!("{c:.0} µs ({:+.0} µs)", c - costs[0]));
    rows.push(row(
        "running `true`",
        [format!("{:.0} µs", costs[0])].into_iter().chain(ours),
    ));

    let ours = args
        .sources
        .preload
        .iter()
        .map(|build| build.heading("drop-in"));
    let headings = row("", ["glibc".to_owned()].into_iter().chain(ours));
    print(
        "The drop-in without contention (lower is better):",
        headings,
        rows,
    );
    Ok(())
}

/// Runs `command` to success and returns its output.
fn run(command: &mut Command, preload: Option<&Path>) -> Result<String> {
    let output = command
        .env("LD_PRELOAD", preload.unwrap_or(Path::new("")))
        .output()?;
    // The loader only warns about a library that it cannot preload.
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(
        output.status.success() && complaint.is_empty(),
        "{command:?} failed: {complaint}"
    );
    Ok(String::from_utf8(output.stdout)?)
}

/// Microseconds to run a program that does nothing.
fn start_up(preload: Option<&Path>) -> Result<f64> {
    let start = Instant::now();
    run(&mut Command::new("/bin/true"), preload)?;
    Ok(start.elapsed().as_secs_f64() * 1e6)
}

/// Nanoseconds for a lock and an unlock, in a fresh process.
fn probe(preload: Option<&Path>, threads: u32, duration: Duration) -> Result<f64> {
    let mut command = Command::new(env::current_exe()?);
    command.args([
        PROBE,
        &threads.to_string(),
        &duration.as_secs_f64().to_string(),
    ]);
    Ok(run(&mut command, preload)?.trim().parse()?)
}

/// Does the other half of [`probe`], if that is what started this process. A `Trial` cannot serve:
/// it always has a second thread, and glibc skips its atomic instructions only without one.
pub fn serve_as_probe() -> Result<bool> {
    const BATCH: u64 = 100_000;
    let arguments: Vec<_> = env::args().skip(1).collect();
    let (threads, duration) = match &arguments[..] {
        [flag, threads, seconds] if flag == PROBE => (threads.parse()?, seconds.parse()?),
        _ => return Ok(false),
    };
    for _ in 1u32..threads {
        thread::spawn(|| thread::sleep(Duration::MAX));
    }
    let lock = Lock::pthread().instantiate()?;
    let (start, mut count) = (Instant::now(), 0);
    while start.elapsed().as_secs_f64() < duration {
        for _ in 0..BATCH {
            lock.hold(|| *black_box(&mut count) += 1u64);
        }
    }
    println!("{}", start.elapsed().as_nanos() as f64 / count as f64);
    Ok(true)
}
