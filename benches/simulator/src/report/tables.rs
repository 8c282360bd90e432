//! Each study's table.

use super::table::{Table, figure};
use crate::studies::claims::Claim;
use crate::studies::cohort::Case;
use crate::studies::defaults::{Contest, MACHINES, geometric_mean};
use crate::studies::pair::{Comparison, LOCKS};
use crate::studies::sweep::Curve;
use crate::trial::{Figures, Row};

/// Every figure of every trial.
pub fn rows(rows: &[Row]) -> Table {
    let headings = "machine,shape,lock,millions/s,CPUs,share,longest µs,transfers";
    let mut table = Table::new(3, headings.split(','));
    for Row { trial, figures } in rows {
        table.row([
            trial.machine.clone(),
            trial.shape.to_string(),
            trial.lock.clone(),
            figure(figures.rate),
            format!("{:.1}", figures.cpus),
            format!("{:.2}", figures.share),
            format!("{:.0}", figures.longest_wait_us),
            format!("{:.1}", figures.transfers),
        ]);
    }
    table
}

/// The rate on each number of cores, and the other figures on the most.
pub fn curves<'a>(cores: &[usize], curves: impl IntoIterator<Item = &'a Curve>) -> Table {
    let counts = cores.iter().map(|&count| match count {
        1 => "1 core".to_owned(),
        _ => count.to_string(),
    });
    let rest = ["transfers", "CPUs busy", "longest wait"].map(String::from);
    let mut table = Table::new(1, ["lock".to_owned()].into_iter().chain(counts).chain(rest));
    for Curve { lock, points } in curves {
        let last = points.last().expect("a curve has points");
        let rates = points.iter().map(|point| figure(point.rate));
        let rest = [
            format!("{:.1}", last.transfers),
            format!("{:.0}", last.cpus),
            wait(last),
        ];
        table.row([lock.clone()].into_iter().chain(rates).chain(rest));
    }
    table
}

fn wait(figures: &Figures) -> String {
    match figures.longest_wait_us {
        _ if figures.share == 0.0 => "starved".to_owned(),
        short @ ..999.5 => format!("{short:.0} µs"),
        long => format!("{:.1} ms", long / 1e3),
    }
}

fn ratio(value: f64) -> String {
    format!("{value:.2}x")
}

pub fn contests(contests: &[Contest]) -> Table {
    let has_peers = contests.iter().any(|c| c.best.1 > c.glibc.rate);
    let headings = "shape,ours,glibc,ratio,our longest wait,glibc's,our CPUs,glibc's";
    let headings = headings.split(',').chain(has_peers.then_some("best peer"));
    let mut table = Table::new(1, headings);
    for contest in contests {
        let (ours, glibc, (peer, rate)) = (&contest.ours, &contest.glibc, contest.best);
        let cells = [
            contest.shape.to_string(),
            figure(ours.rate),
            figure(glibc.rate),
            ratio(contest.against_glibc()),
            wait(ours),
            wait(glibc),
            format!("{:.0}", ours.cpus),
            format!("{:.0}", glibc.cpus),
        ];
        let best = has_peers.then(|| format!("{peer} {}", figure(rate)));
        table.row(cells.into_iter().chain(best));
    }
    table
}

/// Sums up the contests on each of [`MACHINES`].
pub fn machines(contests: &[Vec<Contest>]) -> Table {
    let headings = "machine,against glibc,in its worst shape,against the best peer,in its worst shape,\
        our longest wait,glibc's";
    let mut table = Table::new(1, headings.split(','));
    for (machine, contests) in MACHINES.iter().zip(contests) {
        let worst = |against| ratio(contests.iter().map(against).fold(f64::MAX, f64::min));
        let longest = |side: fn(&Contest) -> &Figures| {
            let by_wait =
                |a: &&Figures, b: &&Figures| a.longest_wait_us.total_cmp(&b.longest_wait_us);
            contests
                .iter()
                .map(side)
                .max_by(by_wait)
                .map(wait)
                .unwrap_or_default()
        };
        let [glibc, best]: [fn(&Contest) -> f64; 2] =
            [Contest::against_glibc, Contest::against_best];
        table.row([
            machine.to_string(),
            ratio(geometric_mean(contests, glibc)),
            worst(glibc),
            ratio(geometric_mean(contests, best)),
            worst(best),
            longest(|contest| &contest.ours),
            longest(|contest| &contest.glibc),
        ]);
    }
    table
}

pub fn cohort(cases: &[(Case, [Figures; 2])]) -> Table {
    let headings = "machine,shape,glibc,adaptive,cohort,ratio,ck-cohort,our longest wait,our CPUs,\
        glibc's,ck-cohort's";
    let mut table = Table::new(2, headings.split(','));
    for (case, [default, peer]) in cases {
        let Contest {
            shape, ours, glibc, ..
        } = &case.contest;
        let names = [case.machine.to_owned(), shape.to_string()];
        let rates = [glibc, default, ours].map(|it| figure(it.rate));
        let rest = [
            ratio(case.contest.against_glibc()),
            figure(peer.rate),
            wait(ours),
        ];
        let cpus = [ours, glibc, peer].map(|it| format!("{:.0}", it.cpus));
        table.row(names.into_iter().chain(rates).chain(rest).chain(cpus));
    }
    table
}

pub fn claims(claims: &[Claim]) -> Table {
    let mut table = Table::new(2, ["", "simulated", "is", "must be"]);
    for claim in claims {
        table.row([
            if claim.holds() { "ok" } else { "FAILED" }.to_owned(),
            claim.subject.clone(),
            format!("{:.3}", claim.value),
            claim.bound.to_string(),
        ]);
    }
    table
}

pub fn pair(comparisons: &[Comparison]) -> Table {
    let headings = |c: &Comparison| [format!("{} real", c.shape), "simulated".to_owned()];
    let headings = comparisons.iter().flat_map(headings);
    let mut table = Table::new(1, ["lock".to_owned()].into_iter().chain(headings));
    for (place, lock) in LOCKS.iter().enumerate() {
        let rates = (comparisons.iter()).flat_map(|c| [c.real[place], c.simulated[place]]);
        table.row([lock.to_string()].into_iter().chain(rates.map(figure)));
    }
    let agreements = comparisons.iter().map(Comparison::agreement);
    let cells = agreements.flat_map(|(same, all)| [String::new(), format!("{same} of {all}")]);
    table.row(["pairs in order".to_owned()].into_iter().chain(cells));
    table
}
