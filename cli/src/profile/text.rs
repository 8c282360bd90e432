//! The report as text: all of it for the terminal, and the pieces that the page shares.

use std::fmt::Write;

use comfy_table::{CellAlignment, Table, presets};
use lockwork_harness::format::nanoseconds;
use nix::sys::signal::Signal;

use super::deadlock::News;
use super::frame::Frame;
use super::rank;
use super::records::sum;
use super::report::{Deadlock, Holder, Mutex, Report};

/// How much to show of one mutex.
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

pub const HEADINGS: [&str; 10] = [
    "#",
    "waited",
    "acquired",
    "contended",
    "failed tries",
    "median",
    "p99",
    "longest",
    "mean hold",
    "mutex",
];

pub fn report(report: &Report) -> String {
    let mut parts = vec![format!(
        "lockwork: {}\n{}\n",
        report.run.command_line,
        summary(report)
    )];
    let contended = report.totals.contended_mutexes as usize;
    let shown = report
        .mutexes
        .len()
        .min(ROWS)
        .min(contended + UNCONTENDED_ROWS);
    if shown != 0 {
        parts.push(table(report, shown) + &rest(report, shown).map_or(String::new(), |s| s + "\n"));
    }
    // Beside the worst, one with under a hundredth of the waiting is noise.
    let matters = |mutex: &&Mutex| mutex.wait.total_ns > report.totals.wait_ns / 100;
    for (place, mutex) in report
        .mutexes
        .iter()
        .take(DETAILED)
        .filter(matters)
        .enumerate()
    {
        let title = title(report, mutex);
        parts.push(format!("#{} {title}\n{}", place + 1, details(mutex, BRIEF)));
    }
    parts.extend(report.deadlocks.iter().map(deadlock));
    parts.extend(report.notes.iter().map(|note| format!("{note}\n")));
    for_terminal(&parts.join("\n"))
}

pub fn news(news: &News) -> String {
    for_terminal(&match news {
        News::Found(found) => format!(
            "lockwork: {}The program is left as it is, for a debugger. End it to see the profile.\n",
            deadlock(found)
        ),
        News::Ended { pid } => format!(
            "lockwork: the threads of process {pid} are moving again: a mutex was released by a \
             thread that did not hold it.\n"
        ),
    })
}

fn for_terminal(text: &str) -> String {
    text.lines().fold("\n".to_owned(), |all, line| {
        all + printable(line).trim_end() + "\n"
    })
}

/// Names come from the program's files, and must not steer the terminal or break a line.
pub fn printable(text: &str) -> String {
    text.replace(char::is_control, "?")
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
    let mut mutexes = count(totals.mutexes, "mutex", "mutexes");
    if report.processes.len() > 1 {
        mutexes += &format!(" in {} processes", report.processes.len());
    }
    let finding = match (totals.mutexes, totals.contended_mutexes) {
        (0, _) => "No pthread mutex was recorded.".to_owned(),
        (_, 0) => format!("It used {mutexes}, and no thread ever waited."),
        (_, contended) => format!(
            "Threads waited {} in all, for {} of {mutexes}.",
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
    for (place, mutex) in report.mutexes.iter().take(rows).enumerate() {
        table.add_row(
            figures(place, mutex)
                .into_iter()
                .chain([printable(&title(report, mutex))]),
        );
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

/// A row of the table, up to the name.
pub fn figures(place: usize, mutex: &Mutex) -> [String; HEADINGS.len() - 1] {
    let time = |time: Option<u64>| time.map_or("-".to_owned(), nanoseconds);
    let (counts, wait) = (&mutex.counts, &mutex.wait);
    let if_contended = |time| (counts.contended != 0).then_some(time);
    [
        (place + 1).to_string(),
        time(if_contended(wait.total_ns)),
        grouped(counts.acquisitions) + if counts.partial { "+" } else { "" },
        grouped(counts.contended),
        grouped(counts.failed_tries),
        time(wait.median_ns),
        time(wait.p99_ns),
        time(if_contended(wait.longest_ns)),
        time(mutex.hold.map(|hold| hold.mean_ns)),
    ]
}

/// The mutex's name, with its process if there are several.
pub fn title(report: &Report, mutex: &Mutex) -> String {
    match &report.processes[..] {
        [_] => mutex.name.clone(),
        several => format!("{}: {}", several[mutex.process].label(), mutex.name),
    }
}

/// What a table of the first `shown` mutexes leaves out.
pub fn rest(report: &Report, shown: usize) -> Option<String> {
    let more = (report.totals.mutexes.checked_sub(shown as u64)).filter(|&more| more != 0)?;
    let listed = sum(report
        .mutexes
        .iter()
        .take(shown)
        .map(|mutex| mutex.wait.total_ns));
    let waited = match report.totals.wait_ns.saturating_sub(listed) {
        0 => "never waited for".to_owned(),
        time => format!("waited for {} in all", nanoseconds(time)),
    };
    Some(format!("and {} more, {waited}", grouped(more)))
}

/// Who waited for the mutex and who held it meanwhile.
pub fn details(mutex: &Mutex, extent: Extent) -> String {
    let mut text = String::new();
    if mutex.counts.still_waiting != 0 {
        let threads = count(mutex.counts.still_waiting, "thread was", "threads were");
        let _ = writeln!(text, "  {threads} still waiting at the end");
    }
    let waiters = (mutex.waiters.iter()).map(|waiter| {
        (
            lines(&waiter.stack.shown(), extent.frames),
            waiter.wait_ns,
            0,
        )
    });
    text += &sites("waited in", rank::merge(waiters), extent);
    let holders = (mutex.holders.iter()).map(|holder| {
        (
            holder_lines(holder, extent.frames.min(3)),
            holder.blocked_ns,
            0,
        )
    });
    text += &sites("held meanwhile by", rank::merge(holders), extent);
    if mutex.symbol.is_none() && !mutex.first_use.is_empty() {
        let first_use = lines(&mutex.first_use.shown(), extent.frames);
        text += &format!("  at {}, first used in\n", mutex.address);
        text += &indented("", &first_use);
    }
    text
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

/// A holder has one frame from when it took the mutex, and a stack from when it released it.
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

pub fn deadlock(deadlock: &Deadlock) -> String {
    let cycle = match deadlock.threads.len() {
        1 => "a thread waits for a mutex that it holds".to_owned(),
        threads => format!("{threads} threads wait for each other"),
    };
    let mut text = format!("deadlock in process {}: {cycle}\n", deadlock.pid);
    for thread in &deadlock.threads {
        let name = thread
            .name
            .iter()
            .map(|name| format!(" ({})", printable(name)));
        let _ = writeln!(text, "  thread {}{}", thread.tid, name.collect::<String>());
        let _ = writeln!(text, "    holds {}", thread.holds);
        if let own @ [_, ..] = &thread.taken_at.own()[..] {
            text += &indented("from", &lines(own, DEADLOCK_FRAMES));
        }
        let _ = writeln!(text, "    wants {}", thread.wants);
        text += &indented("in", &lines(&thread.stack.shown(), DEADLOCK_FRAMES));
    }
    text
}

/// `number` with a comma between thousands.
pub fn grouped(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}

pub fn count(number: u64, one: &str, many: &str) -> String {
    format!(
        "{} {}",
        grouped(number),
        if number == 1 { one } else { many }
    )
}
