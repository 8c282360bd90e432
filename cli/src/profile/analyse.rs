//! From the processes' snapshots to one ranked report.

use std::cmp::Reverse;
use std::collections::HashMap;

use super::collect::Collected;
use super::figures::{Dropped, Totals, sum};
use super::gather::{Origin, Site};
use super::report::{Holder, Lock, Process, Report, Run, Verdict, Waiter, Writes};
use super::snapshot::{self, LISTED, LISTED_UNCONTENDED, Snapshot, Threads};
use super::symbols::Symbols;
use super::{notes, verdict};

pub fn report(run: Run, collected: &mut Collected, symbols: &mut Symbols) -> Report {
    let processes = &collected.processes;
    let total = |field: fn(&Snapshot) -> u64| sum(processes.iter().map(field));
    let mut ranked = Vec::new();
    for (index, process) in processes.iter().enumerate() {
        ranked.extend(process.listed.iter().map(|lock| (index, lock)));
    }
    ranked.sort_by_key(|(_, lock)| Reverse((lock.usage.wait.total_ns, lock.usage.activity())));
    let contended = ranked
        .iter()
        .filter(|(_, it)| it.usage.contended != 0)
        .count();
    ranked.truncate(LISTED.min(contended + LISTED_UNCONTENDED));
    let named = |(index, lock): (usize, _)| name(lock, index, processes[index].pid, symbols);

    let unrecorded = std::mem::take(&mut collected.findings.unrecorded);
    let mut report = Report {
        run,
        verdict: Verdict::default(),
        totals: Totals {
            mutexes: total(|p| p.totals.mutexes),
            contended_mutexes: total(|p| p.totals.contended_mutexes),
            acquisitions: total(|p| p.totals.acquisitions),
            wait_ns: total(|p| p.totals.wait_ns),
        },
        locks: ranked.into_iter().map(named).collect(),
        processes: processes.iter().map(process).collect(),
        deadlocks: std::mem::take(&mut collected.deadlocks),
        dropped: collected.dropped.plus(Dropped {
            processes: unrecorded.len() as u64,
            ..Dropped::default()
        }),
        unrecorded,
        still_running: std::mem::take(&mut collected.survivors),
        notes: Vec::new(),
    };
    report.notes = notes::gaps(&report, collected);
    report.verdict = verdict::verdict(&report, threads(collected), report.notes.is_empty());
    let remarks = notes::remarks(&report, collected, symbols);
    report.notes.extend(remarks);
    report
}

/// The census counts every thread, but only now and then. The records know to the nanosecond how
/// long a thread went on using locks. Each can only fall short, so the larger is taken.
fn threads(collected: &Collected) -> Threads {
    let mut by_pid: HashMap<u32, u64> = HashMap::new();
    for process in &collected.processes {
        let time = by_pid.entry(process.pid).or_default();
        *time = sum([*time, process.threads.time]);
    }
    let counted = |pid| {
        collected
            .findings
            .thread_time
            .get(pid)
            .copied()
            .unwrap_or(0)
    };
    let most_waited = collected.processes.iter().map(|it| it.threads.most_waited);
    Threads {
        time: sum(by_pid.iter().map(|(pid, &time)| time.max(counted(pid)))),
        most_waited: most_waited.max().unwrap_or(0),
    }
}

fn process(snapshot: &Snapshot) -> Process {
    Process {
        pid: snapshot.pid,
        command: snapshot.command.clone(),
        running: snapshot.running,
        totals: snapshot.totals,
    }
}

fn name(lock: &snapshot::Lock, process: usize, pid: u32, symbols: &mut Symbols) -> Lock {
    let waiters = merged(&lock.waiters).into_iter().map(|site| Waiter {
        access: site.origin.access,
        wait_ns: site.time,
        count: site.count,
        stack: symbols.stack(&site.origin.stack),
    });
    let waiters = waiters.collect();
    let holders = merged(&lock.holders).into_iter().map(|site| Holder {
        access: site.origin.access,
        blocked_ns: site.time,
        count: site.count,
        long_holds: site.long_holds,
        held_ns: site.held,
        taken_at: symbols.stack(site.origin.taken_at.as_slice()),
        released_at: symbols.stack(&site.origin.stack),
    });
    let holders = holders.collect();
    let identity = &lock.identity;
    Lock {
        name: symbols.lock_name(identity),
        kind: identity.kind,
        pid,
        process,
        address: format!("{:#x}", identity.address),
        symbol: (identity.global.as_ref()).and_then(|global| symbols.variable(global)),
        instances: lock.instances,
        partial: lock.partial,
        usage: lock.usage.clone(),
        reads: lock.split.as_ref().map(|split| split.reads.clone()),
        writes: lock.split.as_ref().map(|split| Writes {
            usage: split.writes.clone(),
            behind_readers_ns: split.behind_readers,
            behind_writers_ns: split
                .writes
                .wait
                .total_ns
                .saturating_sub(split.behind_readers),
        }),
        first_use: symbols.stack(&identity.first_use),
        waiters,
        holders,
    }
}

/// One site for each origin, the longest first. An unfinished wait comes as a site of its own, and
/// a writer as one for the readers that it kept out and one for the writers.
fn merged(sites: &[Site]) -> Vec<Site> {
    let mut by_origin: HashMap<&Origin, Vec<&Site>> = HashMap::new();
    for site in sites {
        by_origin.entry(&site.origin).or_default().push(site);
    }
    let merge = |(origin, alike): (&Origin, Vec<&Site>)| {
        let total = |field: fn(&Site) -> u64| sum(alike.iter().map(|site| field(site)));
        Site {
            origin: origin.clone(),
            count: total(|site| site.count),
            time: total(|site| site.time),
            long_holds: total(|site| site.long_holds),
            held: total(|site| site.held),
        }
    };
    let mut merged: Vec<_> = by_origin.into_iter().map(merge).collect();
    merged.sort_by_key(|site| Reverse(site.time));
    merged
}
