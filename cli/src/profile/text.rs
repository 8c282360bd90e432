//! The report as text: all of it for the terminal, and the pieces that the page shares.

use std::fmt::Write;
use std::iter::repeat;

use comfy_table::{CellAlignment, Table, presets};
use lockwork_harness::format::nanoseconds;
use nix::sys::signal::Signal;

use super::deadlock::News;
use super::figures::{Access, Usage, sum};
use super::frame::Frame;
use super::rank;
use super::report::{Deadlock, Finding, Holder, Lock, Report, StuckThread};
use super::words::{count, grouped, printable};

/// How much to show of one lock.
#[derive(Clone, Copy)]
pub struct Extent {
    pub sites: usize,
    pub frames: usize,
}

const ROWS: usize = 10;
const UNCONTENDED_ROWS: usize = 3;
const DETAILED: usize = 3;
const BRIEF: Extent = Extent {
    sites: 3,
    frames: 5,
};
const DEADLOCK_FRAMES: usize = 8;

pub const HEADINGS: [&str; 11] = [
    "#",
    "waited",
    "acquired",
    "contended",
    "failed tries",
    "median",
    "p99",
    "longest",
    "mean hold",
    "type",
    "lock",
];

pub fn report(report: &Report) -> String {
    let (command, verdict) = (printable(&report.run.command_line), &report.verdict);
    let mut parts = vec![format!(
        "lockwork: {command}\n{}\n{}\n",
        verdict.summary,
        summary(report)
    )];
    parts.extend(verdict.findings.iter().map(|it| finding(report, it)));
    let contended = report.totals.contended_mutexes as usize;
    let shown = report
        .locks
        .len()
        .min(ROWS)
        .min(contended + UNCONTENDED_ROWS);
    if shown != 0 {
        parts.push(table(report, shown) + &rest(report, shown).map_or(String::new(), |s| s + "\n"));
    }
    // Beside the worst, one with under a hundredth of the waiting is noise.
    let matters = |lock: &&Lock| lock.usage.wait.total_ns > report.totals.wait_ns / 100;
    for (place, lock) in report
        .locks
        .iter()
        .take(DETAILED)
        .filter(matters)
        .enumerate()
    {
        let title = report.title(lock);
        parts.push(format!("#{} {title}\n{}", place + 1, details(lock, BRIEF)));
    }
    parts.extend(report.deadlocks.iter().map(deadlock));
    parts.extend(report.notes.iter().map(|note| format!("{note}\n")));
    for_terminal(&parts.join("\n"))
}

fn finding(report: &Report, finding: &Finding) -> String {
    let title = printable(&report.title(&report.locks[finding.lock]));
    let (evidence, next_step) = (printable(&finding.evidence), &finding.next_step);
    let command = finding.command.iter().map(|line| format!("    {line}\n"));
    format!(
        "{title} (#{})\n  {evidence}\n  {next_step}\n",
        finding.lock + 1
    ) + &String::from_iter(command)
}

pub fn news(news: &News) -> String {
    for_terminal(&match news {
        News::Found(found) => format!(
            "lockwork: {}The program is left as it is, for a debugger. End it to see the profile.\n",
            deadlock(found)
        ),
        News::Doubtful(Deadlock { pid, threads }) => format!(
            "lockwork: thread {} of process {pid} cannot have {} until a thread that did not take it \
             releases it.\n",
            threads[0].tid,
            printable(&threads[0].wants),
        ),
        News::Ended { pid } => format!(
            "lockwork: the threads of process {pid} are moving again: a lock was released by a \
             thread that did not take it, or a wait was given up.\n"
        ),
    })
}

fn for_terminal(text: &str) -> String {
    text.lines().fold("\n".to_owned(), |all, line| {
        all + printable(line).trim_end() + "\n"
    })
}

/// How the run went, in two sentences.
pub fn summary(report: &Report) -> String {
    let (run, totals) = (&report.run, &report.totals);
    let ending = match (run.signal, run.exit_code) {
        (Some(number), _) => match Signal::try_from(number) {
            Ok(signal) => format!(", until {signal}"),
            Err(_) => format!(", until signal {number}"),
        },
        (None, Some(code @ 1..)) => format!(", and exited with {code}"),
        _ => String::new(),
    };
    let mut locks = count(totals.mutexes, "lock", "locks");
    if report.processes.len() > 1 {
        locks += &format!(" in {} processes", report.processes.len());
    }
    let finding = match (totals.mutexes, totals.contended_mutexes) {
        (0, _) => "No pthread lock was recorded.".to_owned(),
        (_, 0) => format!("No wait was recorded, for {locks}."),
        (_, contended) => format!(
            "Threads waited {} in all, for {} of {locks}.",
            nanoseconds(totals.wait_ns),
            grouped(contended)
        ),
    };
    format!(
        "Ran {} on {}{ending}. {finding}",
        nanoseconds(run.elapsed_ns),
        run.lock
    )
}

fn table(report: &Report, rows: usize) -> String {
    let mut table = Table::new();
    table.load_preset(presets::NOTHING).set_header(HEADINGS);
    for (place, lock) in report.locks.iter().take(rows).enumerate() {
        let names = [printable(&report.title(lock))]
            .into_iter()
            .chain(repeat(String::new()));
        for (cells, name) in figures(place, lock).into_iter().zip(names) {
            table.add_row(cells.into_iter().chain([name]));
        }
    }
    for column in table.column_iter_mut().take(HEADINGS.len() - 1) {
        column.set_cell_alignment(CellAlignment::Right);
    }
    table
        .column_iter_mut()
        .take(1)
        .for_each(|column| _ = column.set_padding((0, 1)));
    format!("{table}\n")
}

/// The lock's row of the table up to the name, and then those of its reads and its writes.
pub fn figures(place: usize, lock: &Lock) -> Vec<[String; HEADINGS.len() - 1]> {
    let time = |time: Option<u64>| time.map_or("-".to_owned(), nanoseconds);
    let row = |place: String, usage: &Usage, kind: &str| {
        let (wait, if_contended) = (&usage.wait, |time| (usage.contended != 0).then_some(time));
        [
            place,
            time(if_contended(wait.total_ns)),
            grouped(usage.acquisitions) + if lock.partial { "+" } else { "" },
            grouped(usage.contended),
            grouped(usage.failed_tries),
            time(wait.median_ns),
            time(wait.p99_ns),
            time(if_contended(wait.longest_ns)),
            time(usage.hold.map(|hold| hold.mean_ns)),
            kind.to_owned(),
        ]
    };
    let mut rows = vec![row((place + 1).to_string(), &lock.usage, lock.kind.name())];
    if let (Some(reads), Some(writes)) = (&lock.reads, &lock.writes) {
        rows.extend(
            [(reads, "reads"), (&writes.usage, "writes")]
                .map(|(usage, kind)| row(String::new(), usage, kind)),
        );
    }
    rows
}

/// What a table of the first `shown` locks leaves out.
pub fn rest(report: &Report, shown: usize) -> Option<String> {
    let more = (report.totals.mutexes.checked_sub(shown as u64)).filter(|&more| more != 0)?;
    let listed = sum(report
        .locks
        .iter()
        .take(shown)
        .map(|lock| lock.usage.wait.total_ns));
    let waited = match report.totals.wait_ns.saturating_sub(listed) {
        0 => "never waited for".to_owned(),
        time => format!("waited for {} in all", nanoseconds(time)),
    };
    Some(format!("and {} more, {waited}", grouped(more)))
}

/// Who waited for the lock and who held it meanwhile.
pub fn details(lock: &Lock, extent: Extent) -> String {
    let mut text = String::new();
    if lock.usage.still_waiting != 0 {
        let threads = count(lock.usage.still_waiting, "thread was", "threads were");
        let _ = writeln!(text, "  {threads} still waiting at the end");
    }
    if let (Some(reads), Some(writes)) = (&lock.reads, &lock.writes) {
        let times = [
            reads.wait.total_ns,
            writes.behind_readers_ns,
            writes.behind_writers_ns,
        ];
        let [readers, for_readers, for_writers] = times.map(nanoseconds);
        let _ = writeln!(
            text,
            "  readers waited {readers} for writers; writers waited {for_readers} for readers and {for_writers} for writers"
        );
    }
    let waiters = lock.waiters.iter().map(|waiter| {
        let lines = lines(&waiter.stack.shown(), extent.frames);
        (marked(lines, waiter.access), waiter.wait_ns, 0)
    });
    text += &sites("waited in", rank::merge(waiters), extent);
    let holders = lock.holders.iter().map(|holder| {
        let lines = holder_lines(holder, extent.frames.min(3));
        (marked(lines, holder.access), holder.blocked_ns, 0)
    });
    text += &sites("held meanwhile by", rank::merge(holders), extent);
    if lock.symbol.is_none() && !lock.first_use.is_empty() {
        let first_use = lines(&lock.first_use.shown(), extent.frames);
        text += &format!("  at {}, first used in\n", lock.address);
        text += &indented("", &first_use);
    }
    text
}

/// Says on a stack's first line whether it reads or writes.
fn marked(mut lines: Vec<String>, access: Option<Access>) -> Vec<String> {
    if access.is_some() {
        lines[0] += &format!(",{}", Access::purpose(access));
    }
    lines
}

fn sites(heading: &str, sites: Vec<(Vec<String>, u64, u64)>, extent: Extent) -> String {
    let total = sum(sites.iter().map(|&(_, time, _)| time)).max(1) as f64;
    let share = |time: u64| 100.0 * time as f64 / total;
    let shown = sites
        .partition_point(|site| share(site.1) >= 1.0)
        .clamp(1, extent.sites);
    let Some((shown, rest)) = sites.split_at_checked(shown) else {
        return String::new();
    };
    let mut text = format!("  {heading}\n");
    let mut add =
        |lines: &[String], time| text += &indented(&format!("{:.0}%", share(time)), lines);
    shown.iter().for_each(|(lines, time, _)| add(lines, *time));
    let rest_time = sum(rest.iter().map(|&(_, time, _)| time));
    if share(rest_time) >= 1.0 {
        add(
            &[count(rest.len() as u64, "other stack", "other stacks")],
            rest_time,
        );
    }
    text
}

/// A holder has one frame from when it took the lock, and a stack from when it released it.
fn holder_lines(holder: &Holder, depth: usize) -> Vec<String> {
    let (taken, released) = (holder.taken_at.own(), holder.released_at.shown());
    let Some(function) = taken.last().map(|frame| frame.name()) else {
        let released = Some(released).filter(|frames| !frames.is_empty());
        return lines(&released.unwrap_or_else(|| holder.taken_at.shown()), depth);
    };
    // If the function that took it was still running, the same callers led to both.
    if let Some(same) = released.iter().position(|frame| frame.name() == function) {
        return lines(&[&taken[..], &released[same + 1..]].concat(), depth);
    }
    let mut all = lines(&taken, depth);
    if !released.is_empty() {
        let mut later = lines(&released, depth);
        later[0].insert_str(0, "released in ");
        all.extend(later);
    }
    all
}

fn lines(frames: &[&Frame], depth: usize) -> Vec<String> {
    match frames {
        [] => vec!["(no stack)".to_owned()],
        _ => frames
            .iter()
            .take(depth)
            .map(|frame| printable(&frame.to_string()))
            .collect(),
    }
}

/// The first line stands beside `label`, and its callers below it.
fn indented(label: &str, lines: &[String]) -> String {
    let line = |(place, line): (usize, &String)| match place {
        0 => format!("{label:>8}  {line}\n"),
        _ => format!("{:12}{line}\n", ""),
    };
    lines.iter().enumerate().map(line).collect()
}

/// How the thread keeps the one before it waiting.
fn claim(thread: &StuckThread) -> String {
    match thread.only_queued {
        true => format!("keeps readers from {} by waiting to write", thread.holds),
        false => format!(
            "holds {}{}",
            thread.holds,
            Access::purpose(thread.holds_access)
        ),
    }
}

pub fn deadlock(deadlock: &Deadlock) -> String {
    let cycle = match deadlock.threads.len() {
        1 => "a thread waits for a lock that it holds".to_owned(),
        threads => format!("{threads} threads wait for each other"),
    };
    let mut text = format!("deadlock in process {}: {cycle}\n", deadlock.pid);
    for thread in &deadlock.threads {
        let name = thread
            .name
            .iter()
            .map(|name| format!(" ({})", printable(name)));
        let _ = writeln!(text, "  thread {}{}", thread.tid, name.collect::<String>());
        let _ = writeln!(text, "    {}", claim(thread));
        if let own @ [_, ..] = &thread.taken_at.own()[..] {
            text += &indented("from", &lines(own, DEADLOCK_FRAMES));
        }
        let _ = writeln!(
            text,
            "    wants {}{}",
            thread.wants,
            Access::purpose(thread.wants_access)
        );
        text += &indented("in", &lines(&thread.stack.shown(), DEADLOCK_FRAMES));
    }
    text
}
