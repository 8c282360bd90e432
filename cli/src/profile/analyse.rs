//! From the processes' snapshots to one ranked report.

use std::cmp::Reverse;

use lockwork_harness::format::nanoseconds;

use super::folder::Recorded;
use super::records::sum;
use super::report::{Deadlock, Dropped, Holder, Mutex, Process, Report, Run, Waiter};
use super::snapshot::{self, LISTED, LISTED_UNCONTENDED, Site, Snapshot, Totals};
use super::symbols::Symbols;
use super::text::count;

pub fn report(
    run: Run,
    recorded: &Recorded,
    deadlocks: Vec<Deadlock>,
    symbols: &mut Symbols,
) -> Report {
    let all = &recorded.processes;
    let total = |field: fn(&Snapshot) -> u64| sum(all.iter().map(field));
    // A shell script starts many processes that never lock anything.
    let processes: Vec<_> = all.iter().filter(|p| p.totals.mutexes != 0).collect();

    let mut ranked = Vec::new();
    for (index, process) in processes.iter().enumerate() {
        ranked.extend(process.listed.iter().map(|mutex| (index, mutex)));
    }
    ranked.sort_by_key(|(_, mutex)| Reverse((mutex.wait.total_ns, mutex.counts.activity())));
    let contended = ranked
        .iter()
        .filter(|(_, m)| m.counts.contended != 0)
        .count();
    ranked.truncate(LISTED.min(contended + LISTED_UNCONTENDED));
    let named = |(index, mutex): (usize, _)| name(mutex, index, processes[index].pid, symbols);

    let mut report = Report {
        run,
        totals: Totals {
            mutexes: total(|p| p.totals.mutexes),
            contended_mutexes: total(|p| p.totals.contended_mutexes),
            acquisitions: total(|p| p.totals.acquisitions),
            wait_ns: total(|p| p.totals.wait_ns),
        },
        mutexes: ranked.into_iter().map(named).collect(),
        processes: processes.into_iter().map(process).collect(),
        deadlocks,
        dropped: Dropped {
            mutexes: total(|p| p.dropped.mutexes),
            acquisitions: total(|p| p.dropped.acquisitions),
            waits: total(|p| p.dropped.waits),
            wait_ns: total(|p| p.dropped.wait_ns),
            threads: total(|p| p.dropped.threads),
            processes: recorded.failures as u64,
        },
        notes: Vec::new(),
    };
    report.notes = notes(&report, recorded, symbols);
    report
}

fn process(snapshot: &Snapshot) -> Process {
    Process {
        pid: snapshot.pid,
        command: snapshot.command.clone(),
        running: snapshot.running,
        totals: snapshot.totals,
    }
}

fn name(mutex: &snapshot::Mutex, process: usize, pid: u32, symbols: &mut Symbols) -> Mutex {
    let waiters = merged(&mutex.waiters).into_iter().map(|site| Waiter {
        wait_ns: site.time,
        count: site.count,
        stack: symbols.stack(&site.stack),
    });
    let waiters = waiters.collect();
    let holders = merged(&mutex.holders).into_iter().map(|site| Holder {
        blocked_ns: site.time,
        count: site.count,
        taken_at: symbols.stack(site.taken_at.as_slice()),
        released_at: symbols.stack(&site.stack),
    });
    let holders = holders.collect();
    let identity = &mutex.identity;
    Mutex {
        name: symbols.mutex_name(identity),
        pid,
        process,
        address: format!("{:#x}", identity.address),
        symbol: (identity.global.as_ref()).and_then(|global| symbols.variable(global)),
        counts: mutex.counts,
        wait: mutex.wait.clone(),
        hold: mutex.hold,
        first_use: symbols.stack(&identity.first_use),
        waiters,
        holders,
    }
}

/// One site for each stack, the longest first. An unfinished wait comes as a site of its own.
fn merged(sites: &[Site]) -> Vec<Site> {
    let keyed = sites
        .iter()
        .map(|s| ((&s.taken_at, &s.stack), s.time, s.count));
    let site = |((taken_at, stack), time, count): ((&Option<_>, &Vec<_>), _, _)| Site {
        taken_at: taken_at.clone(),
        stack: stack.clone(),
        count,
        time,
    };
    super::rank::merge(keyed).into_iter().map(site).collect()
}

fn notes(report: &Report, recorded: &Recorded, symbols: &Symbols) -> Vec<String> {
    let (dropped, mut notes) = (&report.dropped, Vec::new());
    if recorded.processes.is_empty() && recorded.failures == 0 {
        notes.push("Nothing was recorded: the drop-in never started in the program.".to_owned());
    }
    if dropped.processes != 0 {
        notes.push(format!(
            "Dropped: {} that could not set up records, for lack of address space, file size or \
             shared memory.",
            count(dropped.processes, "process", "processes")
        ));
    }
    if dropped.threads != 0 {
        let threads = count(dropped.threads, "thread", "threads");
        notes.push(format!("Dropped for lack of room: all that {threads} did."));
    }
    if dropped.mutexes != 0 {
        let waits = match dropped.waits {
            0 => "Each mutex that a thread waited for is counted from its first wait.".to_owned(),
            waits => format!(
                "So were {} for them, {} in all.",
                count(waits, "wait", "waits"),
                nanoseconds(dropped.wait_ns)
            ),
        };
        notes.push(format!(
            "Dropped for lack of room: {} of about {}. {waits}",
            count(dropped.acquisitions, "acquisition", "acquisitions"),
            count(dropped.mutexes, "mutex", "mutexes"),
        ));
    }
    let unplaced = sum(report.mutexes.iter().map(Mutex::wait_without_stack));
    if unplaced > report.totals.wait_ns / 100 {
        let time = nanoseconds(unplaced);
        notes.push(format!(
            "Dropped for lack of room: the stacks of {time} of waiting."
        ));
    }
    let running = recorded.processes.iter().filter(|p| p.running).count() as u64;
    if running != 0 {
        let processes = count(running, "process", "processes");
        notes.push(format!(
            "{processes} outlived the program, and counted only until it ended."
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

impl Mutex {
    /// The waiting that no recorded stack accounts for.
    pub fn wait_without_stack(&self) -> u64 {
        let placed = self
            .waiters
            .iter()
            .filter(|waiter| !waiter.stack.is_empty());
        (self.wait.total_ns).saturating_sub(sum(placed.map(|waiter| waiter.wait_ns)))
    }
}
