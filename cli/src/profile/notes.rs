//! What the report says about its own limits.

use lockwork_harness::format::nanoseconds;

use super::collect::Collected;
use super::figures::sum;
use super::report::{Lock, Report};
use super::spans::MOST;
use super::symbols::Symbols;
use super::words::{count, grouped, process_label};

/// How many processes a note names.
const NAMED: usize = 8;

/// The notes on whatever may have waited unseen.
pub fn gaps(report: &Report, collected: &Collected) -> Vec<String> {
    let mut notes = Vec::new();
    let mut rest: Vec<_> = report.unrecorded.iter().collect();
    while let Some(reason) = rest.first().map(|process| process.reason) {
        let alike = rest.extract_if(.., |process| process.reason == reason);
        let (number, names) =
            processes(alike.map(|it| process_label(&it.command, it.pid)).collect());
        notes.push(format!("Not recorded: {number} that {reason}: {names}."));
    }
    if collected.families == 0 && notes.is_empty() {
        notes.push("Nothing was recorded: the drop-in never started in the program.".to_owned());
    }
    if collected.wrappers.hide_locks() {
        notes.push("Not recorded: the locks that are left to the program's wrappers.".to_owned());
    }
    if collected.is_blind {
        notes.push(
            "There is no usable /proc, so processes that were not recorded cannot be named."
                .to_owned(),
        );
    }
    for (number, one, many) in [
        (collected.dropped.processes, "process", "processes"),
        (collected.dropped.threads, "thread", "threads"),
    ] {
        if number != 0 {
            notes.push(format!(
                "Dropped for lack of room: all that {} did.",
                count(number, one, many)
            ));
        }
    }
    if !report.still_running.is_empty() && !report.run.follow {
        let (number, names) = survivors(report);
        notes.push(format!(
            "{number} outlived the program, and counted only until it ended: {names}. \
             With --follow, the profile goes on until the last process ends, or until Ctrl-C."
        ));
    }
    notes
}

/// The notes on all else.
pub fn remarks(report: &Report, collected: &Collected, symbols: &Symbols) -> Vec<String> {
    let dropped = &report.dropped;
    let mut notes = collected.wrappers.notes(&[report.run.choice]);
    if !report.still_running.is_empty() && report.run.follow {
        let (number, names) = survivors(report);
        notes.push(format!(
            "{number} outlived the profile, and will go on running: {names}."
        ));
    }
    if dropped.mutexes != 0 {
        let waits = match dropped.waits {
            0 => "Each lock that a thread waited for is counted from its first wait.".to_owned(),
            waits => format!(
                "So were {} for them, {} in all.",
                count(waits, "wait", "waits"),
                nanoseconds(dropped.wait_ns)
            ),
        };
        notes.push(format!(
            "Dropped for lack of room: {} of about {}. {waits}",
            count(dropped.acquisitions, "acquisition", "acquisitions"),
            count(dropped.mutexes, "lock", "locks"),
        ));
    }
    let unplaced = sum(report.locks.iter().map(Lock::wait_without_stack));
    if unplaced > report.totals.wait_ns / 100 {
        let time = nanoseconds(unplaced);
        notes.push(format!(
            "Dropped for lack of room: the stacks of {time} of waiting."
        ));
    }
    if let Some(spans) = collected
        .spans
        .as_ref()
        .filter(|it| it.seen > it.kept.len() as u64)
    {
        notes.push(format!(
            "The timeline has {} of {} waits and holds: it keeps the latest of each range of lengths, and {} at most.",
            grouped(spans.kept.len() as u64),
            grouped(spans.seen),
            grouped(MOST as u64),
        ));
    }
    for path in symbols.changed_files() {
        let path = path.display();
        notes.push(format!(
            "{path} has changed or gone since it was loaded, so it has no names."
        ));
    }
    notes
}

fn survivors(report: &Report) -> (String, String) {
    processes(
        report
            .still_running
            .iter()
            .map(|it| process_label(&it.command, it.pid))
            .collect(),
    )
}

/// How many they are, and a list of them.
fn processes(mut labels: Vec<String>) -> (String, String) {
    let number = labels.len();
    if number > NAMED {
        labels.truncate(NAMED);
        labels.push(format!("and {} more", number - NAMED));
    }
    (
        count(number as u64, "process", "processes"),
        labels.join(", "),
    )
}
