//! The tables that compare mutexes on an idle machine.

use std::time::Duration;

use anyhow::Result;
use lockwork_harness::format::{figure, nanoseconds};
use lockwork_harness::{Shape, Summary, Trial, geometric_mean};

use crate::args::Args;
use crate::locks::{Contender, names};
use crate::markdown::{print, print_details, row, times};

const SHORT: Duration = Duration::from_millis(100);
/// The kernel's queue of inheriting waiters takes a while to reach its steady rate.
const MEDIUM: Duration = Duration::from_millis(300);
const LONG: Duration = Duration::from_secs(1);

const PEERS: &[&str] = &[
    "pthread",
    "pthread-adaptive",
    "nsync",
    "abseil",
    "parking_lot",
    "adaptive",
    "cohort",
];

const TEN_SHAPES: &[Shape] = &[
    Shape::new(1, 0, 0),
    Shape::new(2, 20, 0),
    Shape::new(8, 20, 0),
    Shape::new(64, 20, 0),
    Shape::new(2, 20, 100),
    Shape::new(8, 20, 100),
    Shape::new(64, 20, 100),
    Shape::new(2, 200, 1000),
    Shape::new(8, 200, 1000),
    Shape::new(8, 20_000, 0),
];

/// Throughput in each shape, and how ours compares with the best peer of that shape.
pub fn shapes(args: &Args) -> Result<()> {
    let contenders = &args.mutexes_or(PEERS)?;
    let shapes = args.shapes_or(TEN_SHAPES);
    let results = args.measure(&args.trials(shapes, SHORT), contenders)?;
    let rates: Vec<Vec<_>> = results
        .iter()
        .map(|r| r.iter().map(millions).collect())
        .collect();
    let to_best: Vec<_> = rates
        .iter()
        .map(|r| against_best(contenders, r, f64::max))
        .collect();

    let mut rows = Vec::new();
    for ((shape, rates), to_best) in shapes.iter().zip(&rates).zip(&to_best) {
        let ratios = ours(contenders, to_best).map(times);
        rows.push(row(shape, rates.iter().copied().map(figure).chain(ratios)));
    }
    let mut footer = |label: &str, of_column: &dyn Fn(usize) -> f64| {
        rows.push(row(label, (0..contenders.len()).map(of_column).map(times)));
    };
    footer(
        &format!("geometric mean / {}", contenders[0].name),
        &|column| geometric_mean(rates.iter().map(|rates| rates[column] / rates[0])),
    );
    if contenders.iter().any(|contender| !contender.ours) {
        let to_best = |column: usize| to_best.iter().map(move |ratios| ratios[column]);
        footer("geometric mean / best peer", &|column| {
            geometric_mean(to_best(column))
        });
        footer("worst shape / best peer", &|column| {
            to_best(column).fold(f64::MAX, f64::min)
        });
    }
    let headings = names(contenders).chain(ratio_headings(contenders));
    print(
        "Millions of acquisitions a second:",
        row("shape", headings),
        rows,
    );

    if args.details {
        print_details(row("shape", names(contenders)), shapes.iter().zip(&results));
    }
    Ok(())
}

/// A hot lock against the limit: one thread doing the work inside it with no lock at all.
pub fn hot(args: &Args) -> Result<()> {
    let contenders = &args.mutexes_or(PEERS)?;
    let none = args.sources.contenders(&["none"])?;
    for &shape in args.shapes_or(&[Shape::new(8, 20, 0)]) {
        let trials = args.trials(&[Shape::new(1, shape.inside, 0), shape], LONG);
        let mut cases = vec![(&trials[0], &none[0])];
        cases.extend(contenders.iter().map(|contender| (&trials[1], contender)));
        let results = args.measure_cases(&cases)?;
        let limit = millions(&results[0]);
        let line =
            |label, cell: &dyn Fn(&Summary) -> String| row(label, results[1..].iter().map(cell));
        let rows = [
            line("millions a second", &|s| figure(millions(s))),
            line("of the limit", &|s| {
                format!("{:.0}%", millions(s) / limit * 100.0)
            }),
            line("cores used", &|s| format!("{:.2}", s.cores)),
            line("least-served share", &|s| format!("{:.2}", s.least_share)),
        ];
        let (duration, limit) = (trials[1].duration, figure(limit));
        let title = format!("A hot lock over {duration:?}; the limit is {limit} million a second:");
        print(&title, row(shape, names(contenders)), rows);
    }
    Ok(())
}

/// The wait of a thread that asks once a millisecond for a lock that others never leave free.
pub fn visitor(args: &Args) -> Result<()> {
    let contenders = &args.mutexes_or(PEERS)?;
    let crowds = [(1, "1 hog"), (4, "4 hogs")];
    let trials = crowds.map(|(hogs, _)| Trial::visitor(hogs, args.duration_or(LONG)));
    let mut rows = Vec::new();
    for ((_, hogs), results) in crowds.iter().zip(args.measure(&trials, contenders)?) {
        for (name, fraction) in [("median", 0.5), ("p90", 0.9), ("longest", 1.0)] {
            let waits: Vec<_> = results
                .iter()
                .map(|s| s.waits.quantile(fraction) as f64)
                .collect();
            let to_best = against_best(contenders, &waits, f64::min);
            let cells = waits.iter().map(|&wait| nanoseconds(wait as u64));
            let ratios = ours(contenders, &to_best).map(times);
            rows.push(row(format!("{hogs}, {name}"), cells.chain(ratios)));
        }
    }
    let headings = names(contenders).chain(ratio_headings(contenders));
    print(
        "A visitor's wait, over all rounds (lower is better):",
        row("", headings),
        rows,
    );
    Ok(())
}

/// Each textbook spin lock against Concurrency Kit's.
pub fn spin(args: &Args) -> Result<()> {
    const SHAPES: &[Shape] = &[
        Shape::new(1, 0, 0),
        Shape::new(1, 20, 100),
        Shape::new(2, 20, 0),
        Shape::new(2, 20, 100),
    ];
    let kinds = args.kinds_or(&["tas", "ticket", "anderson", "clh", "mcs"]);
    let pairs = kinds
        .iter()
        .map(|kind| vec![format!("ck-{kind}"), format!("{kind}/spin")]);
    against_reference(
        args,
        "Concurrency Kit's twin",
        args.shapes_or(SHAPES),
        SHORT,
        pairs,
    )
}

/// The kinds that hand over, with far more threads than CPUs, against glibc's mutex that does.
pub fn hand_over(args: &Args) -> Result<()> {
    const SHAPES: &[Shape] = &[Shape::new(64, 20, 0), Shape::new(64, 20, 100)];
    let mut group = vec!["pthread-inherit".to_owned()];
    group.extend(args.kinds_or(&["ticket", "queue", "anderson", "clh", "mcs", "clh-timeout"]));
    against_reference(
        args,
        "PTHREAD_PRIO_INHERIT",
        args.shapes_or(SHAPES),
        MEDIUM,
        [group],
    )
}

/// A row for each lock in each group, with its ratio to the group's first.
fn against_reference(
    args: &Args,
    reference: &str,
    shapes: &[Shape],
    duration: Duration,
    groups: impl IntoIterator<Item = Vec<String>>,
) -> Result<()> {
    let mut rows = Vec::new();
    for group in groups {
        let contenders = args.sources.contenders(&group)?;
        let results = args.measure(&args.trials(shapes, duration), &contenders)?;
        for (column, contender) in contenders.iter().enumerate() {
            let ratio = |results: &Vec<Summary>| results[column].throughput / results[0].throughput;
            let cells = results
                .iter()
                .map(|results| match figure(millions(&results[column])) {
                    rate if column == 0 => rate,
                    rate => format!("{rate} ({})", times(ratio(results))),
                });
            let mean = (column > 0).then(|| times(geometric_mean(results.iter().map(ratio))));
            rows.push(row(&contender.name, cells.chain(mean)));
        }
    }
    let headings = shapes
        .iter()
        .map(Shape::to_string)
        .chain(["geometric mean".into()]);
    let title = format!("Millions of acquisitions a second, and the ratio to {reference}:");
    print(&title, row("lock", headings), rows);
    Ok(())
}

fn millions(summary: &Summary) -> f64 {
    summary.throughput / 1e6
}

fn ratio_headings(contenders: &[Contender]) -> impl Iterator<Item = String> {
    let any_peer = contenders.iter().any(|contender| !contender.ours);
    let ours = contenders
        .iter()
        .filter(move |contender| any_peer && contender.ours);
    ours.map(|contender| format!("{} / best peer", contender.name))
}

/// Those of `values` that belong to Lockwork's locks.
fn ours(contenders: &[Contender], values: &[f64]) -> impl Iterator<Item = f64> {
    let pairs = contenders.iter().zip(values);
    pairs.filter_map(|(contender, &value)| contender.ours.then_some(value))
}

/// Each of `values` over the best peer's; nothing if there is no peer.
fn against_best(contenders: &[Contender], values: &[f64], best: fn(f64, f64) -> f64) -> Vec<f64> {
    let peers = contenders
        .iter()
        .zip(values)
        .filter(|(contender, _)| !contender.ours);
    let best = peers.map(|(_, &value)| value).reduce(best);
    values
        .iter()
        .filter_map(|value| Some(value / best?))
        .collect()
}
