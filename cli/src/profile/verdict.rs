//! Whether the waiting matters, and for each lock that does, why and what to try.

use lockwork_harness::format::nanoseconds;
use lockwork_records::LONG_HOLD;

use super::figures::{Access, Type, Usage, sum};
use super::rank;
use super::report::{Cause, Finding, Holder, Lock, Report, Verdict};
use super::snapshot::Threads;
use super::words::{grouped, percent};

/// The share of all the threads' time from which waiting matters.
const MATTERS: f64 = 0.05;
/// Idle threads dilute that share, so it also matters if any one thread waited this much of the run.
const MATTERS_TO_ONE: f64 = 0.10;
/// A lock is to blame from this share of the waiting.
const TO_BLAME: f64 = 0.10;

/// Below this many a second, short holds cannot explain waiting that matters.
const HIGH_RATE: u64 = 1000;

/// `is_whole` says that nothing is known to be missing from the report.
pub fn verdict(report: &Report, threads: Threads, is_whole: bool) -> Verdict {
    let waited = sum([report.totals.wait_ns, report.dropped.wait_ns]);
    // The count of threads misses what came after its last look, but some thread lived throughout.
    let thread_time_ns = threads.time.max(waited).max(report.run.elapsed_ns);
    let wait_share = share(waited, thread_time_ns);
    let worst_thread_share = share(threads.most_waited, report.run.elapsed_ns).min(1.0);
    let is_stuck = !report.deadlocks.is_empty();
    let matters = is_stuck || wait_share >= MATTERS || worst_thread_share >= MATTERS_TO_ONE;

    let longest = report
        .locks
        .iter()
        .map(|lock| lock.usage.wait.longest_ns)
        .max();
    let figure = format!(
        "waiting for locks took {} of the threads' time",
        percent(wait_share)
    );
    let mut summary = match (matters, waited) {
        _ if is_stuck => format!("The program is in a deadlock, shown below; {figure}."),
        (true, _) if wait_share >= MATTERS => format!("Locks matter here: {figure}."),
        (true, _) => format!(
            "Locks matter here: {figure}, but {} of the run for one thread.",
            percent(worst_thread_share)
        ),
        (false, 0) if !is_whole => "No verdict: what was recorded shows no waiting.".to_owned(),
        (false, _) if !is_whole => format!("No verdict: in what was recorded, {figure}."),
        (false, 0) => {
            "The recorded locks do not matter here: waiting for them took 0% of the threads' time."
                .to_owned()
        }
        (false, _) => format!(
            "The recorded locks do not matter here: {figure}, and the longest wait was {}.",
            nanoseconds(longest.unwrap_or(0))
        ),
    };
    if !is_whole {
        summary += " Part of the run was not recorded: see the notes.";
    }

    // Waiting may be spread over many locks alike. The worst then stands for them.
    let is_to_blame = |&(place, lock): &(usize, &Lock)| {
        let time = lock.usage.wait.total_ns;
        let is_large = share(time, waited) >= TO_BLAME || share(time, thread_time_ns) >= MATTERS;
        matters && !is_stuck && time != 0 && (place == 0 || is_large)
    };
    let to_blame = report.locks.iter().enumerate().filter(is_to_blame);
    Verdict {
        summary,
        matters: (matters || is_whole).then_some(matters),
        thread_time_ns,
        wait_share,
        worst_thread_share,
        findings: to_blame
            .map(|(place, lock)| finding(report, place, lock))
            .collect(),
    }
}

fn share(part: u64, whole: u64) -> f64 {
    part as f64 / whole.max(1) as f64
}

/// The holds of one kind, as far as they kept others waiting.
struct Holds {
    are_long: bool,
    /// The code most to blame.
    holder: Option<String>,
    typical: u64,
    /// The mean of those that kept others waiting.
    when_in_the_way: u64,
}

impl Holds {
    /// A short hold whose thread is preempted looks long, and can account for most of the waiting.
    /// So code holds long only if it mostly does, or if the mean of all holds is long.
    fn of(lock: &Lock, access: Option<Access>, usage: &Usage) -> Self {
        let all: Vec<_> = lock
            .holders
            .iter()
            .filter(|it| it.access == access)
            .collect();
        let total = |holders: &[&Holder], field: fn(&Holder) -> u64| {
            sum(holders.iter().map(|it| field(it)))
        };
        let long: Vec<_> = (all
            .iter()
            .copied()
            .filter(|it| it.long_holds > it.count / 2))
        .collect();
        let is_mostly_long = total(&long, |it| it.blocked_ns) > total(&all, |it| it.blocked_ns) / 2;
        let blamed = if is_mostly_long { &long } else { &all };
        let site = |holder: &Holder| holder.taken_at.site_or(&holder.released_at);
        let ranked = rank::merge(blamed.iter().map(|it| (site(it), it.blocked_ns, 0)));

        let sampled = usage.hold.map_or(0, |hold| hold.mean_ns);
        let mean = sampled.max(total(&all, |it| it.held_ns) / usage.acquisitions.max(1));
        let when_in_the_way = total(blamed, |it| it.held_ns) / total(blamed, |it| it.count).max(1);
        Self {
            are_long: is_mostly_long || mean >= LONG_HOLD,
            holder: ranked.into_iter().find_map(|(site, ..)| site),
            typical: if is_mostly_long {
                mean.max(when_in_the_way)
            } else {
                mean
            },
            when_in_the_way,
        }
    }
}

fn finding(report: &Report, place: usize, lock: &Lock) -> Finding {
    let (queue, holds) = who_waits(lock);
    let rate = (share(lock.usage.acquisitions, report.run.elapsed_ns) * 1e9) as u64;
    let cause = queue
        .map(|(cause, _)| cause)
        .unwrap_or(match holds.are_long {
            true => Cause::LongHolds,
            false if rate < HIGH_RATE && holds.holder.is_none() => Cause::UnseenHolder,
            false => Cause::ShortHolds,
        });
    let holder = holds.holder.as_deref().unwrap_or("its holder");
    let (typical, rate) = (nanoseconds(holds.typical), grouped(rate));
    let behind = nanoseconds(queue.map_or(0, |(_, time)| time));
    let mut evidence = match cause {
        Cause::LongHolds if holds.holder.is_none() => {
            let taker = lock.waiters.first().and_then(|waiter| waiter.stack.site());
            let taker = taker.as_deref().unwrap_or("this process");
            format!(
                "Long holds, of about {typical}. Whoever was in the way was not seen, and may be another process; here {taker} takes it."
            )
        }
        Cause::LongHolds => format!("Long holds: {holder} keeps it for about {typical} at a time."),
        Cause::ShortHolds => {
            format!("Short holds at a high rate: about {typical} each, {rate} times a second.")
        }
        Cause::ReadersBehindWriter => format!(
            "Readers wait behind a writer, for {behind} in all: {holder} writes for about {typical} at a time."
        ),
        Cause::WritersBehindReaders => format!(
            "Writers wait behind readers, for {behind} in all: {holder} reads for about {typical} at a time."
        ),
        Cause::UnseenHolder => "No holder was seen in this process.".to_owned(),
    };
    if cause == Cause::ShortHolds && holds.when_in_the_way >= LONG_HOLD {
        evidence += &format!(
            " A few last far longer: {holder} is preempted, or now and then does slow work."
        );
    }
    let (next_step, is_worth_comparing) = next_step(cause, lock.kind, holds.are_long);
    Finding {
        lock: place,
        cause,
        holder: holds.holder,
        evidence,
        next_step: next_step.to_owned(),
        command: is_worth_comparing
            .then(|| format!("lockwork compare -- {}", report.run.command_line)),
    }
}

/// If most of the waiting is of readers for writers or the reverse, which and how much; and the
/// holds that most of it is behind.
fn who_waits(lock: &Lock) -> (Option<(Cause, u64)>, Holds) {
    let (Some(reads), Some(writes)) = (&lock.reads, &lock.writes) else {
        return (None, Holds::of(lock, None, &lock.usage));
    };
    let (readers, writers) = (reads.wait.total_ns, writes.behind_readers_ns);
    if writers > readers.max(writes.behind_writers_ns) {
        return (
            Some((Cause::WritersBehindReaders, writers)),
            Holds::of(lock, Some(Access::Read), reads),
        );
    }
    let queue =
        (readers >= writes.behind_writers_ns).then_some((Cause::ReadersBehindWriter, readers));
    (queue, Holds::of(lock, Some(Access::Write), &writes.usage))
}

/// The advice, and whether it ends in running `lockwork compare`.
fn next_step(cause: Cause, kind: Type, are_long: bool) -> (&'static str, bool) {
    match (cause, are_long) {
        (Cause::LongHolds, _) if kind == Type::Spinlock => (
            "No other lock will help with the waiting, though a mutex would stop it burning CPU. Shorten the hold.",
            false,
        ),
        (Cause::LongHolds, _) => (
            "No other lock will help. Move the slow work out of the critical section, or split what it guards.",
            false,
        ),
        (Cause::ShortHolds, _) if kind == Type::Spinlock => (
            "Its waiters burn CPU, and the drop-in does not swap it. Make it a mutex, and then run:",
            true,
        ),
        (Cause::ShortHolds, _) => (
            "Another lock may help, as would taking it less often. To find out, run:",
            true,
        ),
        (Cause::ReadersBehindWriter, true) => (
            "No other lock will help. Prepare the change outside the lock, and write only to put it in place.",
            false,
        ),
        (Cause::WritersBehindReaders, true) => (
            "Shorten the reads. If they overlap, a lock that lets a waiting writer in may help. To find out, run:",
            true,
        ),
        (Cause::ReadersBehindWriter | Cause::WritersBehindReaders, false) => (
            "The holds are short, so another lock may help, as would writing less often. To find out, run:",
            true,
        ),
        (Cause::UnseenHolder, _) => (
            "If it is shared between processes, look for long holds in their rows. If not, it was taken before a fork.",
            false,
        ),
    }
}
