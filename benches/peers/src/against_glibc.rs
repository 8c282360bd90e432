//! The tables that hold the defaults, linked and dropped in, against glibc alone.

use std::time::Duration;

use anyhow::Result;
use lockwork_harness::format::{figure, nanoseconds, percent};
use lockwork_harness::{HandOff, Machine, Rough, Shape, Summary, Trial};

use crate::args::Args;
use crate::locks::{Contender, names};
use crate::markdown::{beside_first, print, print_details, row};

const DEFAULTS: &[&str] = &["pthread", "adaptive", "drop-in"];

const SHORT: Duration = Duration::from_millis(100);
/// Beside other threads, a trial needs many time slices.
const LONG: Duration = Duration::from_millis(400);

/// A row's label, and a summary for each contender.
type Results = Vec<(String, Vec<Summary>)>;

pub fn rough(args: &Args) -> Result<()> {
    let contenders = args.mutexes_or(&["pthread", "adaptive"])?;
    let (mut results, mut rows) = (Results::new(), Vec::new());
    for program in Rough::ALL.into_iter().filter(|p| args.wants(p.name())) {
        for &shape in args.shapes_or(&[program.shape()]) {
            let trial = program.trial(shape, args.duration_or(LONG));
            let summaries = args.measure(&[trial], &contenders)?.remove(0);
            let label = format!("{}, {shape}", program.name());
            rows.push(row(&label, rates(&summaries, 1e6)));
            if program == Rough::TimedLocks {
                let shares = summaries
                    .iter()
                    .map(|s| format!("{:.1}%", s.timed_out * 100.0));
                rows.push(row("the share that timed out", shares));
            }
            results.push((label, summaries));
        }
    }
    let title = "On a rough machine, millions of acquisitions a second:";
    print(title, row("program", names(&contenders)), rows);
    details(args, &contenders, &results);
    Ok(())
}

pub fn hand_offs(args: &Args, machine: Machine, place: &str) -> Result<()> {
    let contenders = args.mutexes_or(DEFAULTS)?;
    let (mut results, mut rows) = (Results::new(), Vec::new());
    for program in HandOff::ALL.into_iter().filter(|p| args.wants(p.name)) {
        let idle = program.is_paced();
        let slow = idle || machine == Machine::BUSY;
        let duration = args.duration_or(if slow { LONG } else { SHORT });
        let summaries = args.summarise(&contenders, |lock| program.run(lock, machine, duration))?;
        if idle {
            let costs = Vec::from_iter(summaries.iter().map(Summary::cpu_each));
            let cells = beside_first(&costs, |cost| nanoseconds(cost as u64));
            rows.push(row(format!("{}, CPU time a job", program.name), cells));
        } else {
            let cells = rates(&summaries, 1e3).into_iter().zip(&summaries);
            let cells = cells.map(|(rate, summary)| format!("{rate}, {:.2}", summary.cores));
            rows.push(row(program.name, cells));
        }
        results.push((program.name.to_owned(), summaries));
    }
    let title = format!("Hand-offs {place}: thousands of items or rounds a second, cores used:");
    print(&title, row("program", names(&contenders)), rows);
    details(args, &contenders, &results);
    Ok(())
}

pub fn read_write(args: &Args) -> Result<()> {
    const OWN: [(usize, f64); 6] = [(1, 1.0), (1, 0.0), (2, 1.0), (8, 0.999), (8, 0.9), (8, 0.5)];
    let contenders = args.read_write_locks_or(DEFAULTS)?;
    let mut mixes = Vec::new();
    for (threads, share) in OWN {
        let (own_shape, own_share) = ([Shape::new(threads, 20, 20)], [share]);
        let shares = if args.reads.is_empty() {
            &own_share
        } else {
            &args.reads[..]
        };
        for &shape in args.shapes_or(&own_shape) {
            for &share in shares {
                if !mixes.contains(&(shape, share)) {
                    mixes.push((shape, share));
                }
            }
        }
    }
    let mut results = Results::new();
    for (shape, share) in mixes {
        let trial = Trial::of_shape(shape, args.duration_or(SHORT)).reading(share);
        let summaries = args.measure(&[trial], &contenders)?.remove(0);
        results.push((format!("{shape}, {} reads", percent(share)), summaries));
    }
    let rows = results.iter().map(|(label, s)| row(label, rates(s, 1e6)));
    let title = "A read-write lock, millions of acquisitions a second:";
    print(title, row("shape", names(&contenders)), rows);
    details(args, &contenders, &results);
    Ok(())
}

pub fn read_write_waits(args: &Args) -> Result<()> {
    let contenders = args.read_write_locks_or(DEFAULTS)?;
    let duration = args.duration_or(LONG);
    let visitors = ["a writer behind 8 readers", "a reader behind 8 writers"];
    let trials = [
        Trial::writer_behind_readers(duration),
        Trial::reader_behind_writers(duration),
    ];
    let mut rows = Vec::new();
    for (visitor, summaries) in visitors.iter().zip(args.measure(&trials, &contenders)?) {
        for (name, fraction) in [("median", 0.5), ("longest", 1.0)] {
            let waits = summaries.iter().map(|s| s.waits.quantile(fraction));
            rows.push(row(format!("{visitor}, {name}"), waits.map(nanoseconds)));
        }
    }
    let title = format!("The wait behind holds of 1 ms, in trials that end after {duration:?}:");
    print(&title, row("", names(&contenders)), rows);
    Ok(())
}

fn rates(summaries: &[Summary], unit: f64) -> Vec<String> {
    let rates = summaries.iter().map(|summary| summary.throughput / unit);
    beside_first(&Vec::from_iter(rates), figure)
}

fn details(args: &Args, contenders: &[Contender], results: &Results) {
    if args.details {
        let rows = results.iter().map(|(label, summaries)| (label, summaries));
        print_details(row("", names(contenders)), rows);
    }
}
