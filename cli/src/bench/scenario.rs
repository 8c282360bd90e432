//! The classic lessons about locks, measured on this machine.

use anyhow::Result;
use clap::ValueEnum;
use lockwork::Kind;
use lockwork_harness::format::{figure, nanoseconds};
use lockwork_harness::{Machine, Shape, Summary, Trial, Waits};

use super::contender::Contender;
use super::grid::Grid;
use super::inversion;
use super::runner::Runner;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Scenario {
    /// A spinner wastes its time slice behind a holder that is not running
    PreemptedHolder,
    /// 100 yielding threads pay in context switches
    YieldStorm,
    /// A hog starves a visitor, unless the lock keeps order
    Starvation,
    /// An urgent thread waits for an unrelated one, unless the holder inherits its priority
    PriorityInversion,
}

/// What a scenario measured.
pub struct Lesson {
    pub scenario: Scenario,
    pub lineup: Vec<Contender>,
    /// The first one makes the scenario's point. There are none if it was skipped.
    pub figures: Vec<Figure>,
    pub skipped: Option<&'static str>,
}

/// One quantity, for every contender.
pub struct Figure {
    /// Its name in JSON and CSV.
    pub field: &'static str,
    pub heading: &'static str,
    pub show: fn(f64) -> String,
    pub values: Vec<f64>,
}

impl Scenario {
    pub fn name(self) -> String {
        self.to_possible_value()
            .expect("no variant is skipped")
            .get_name()
            .to_owned()
    }

    pub fn kinds(self) -> &'static [Kind] {
        match self {
            Self::PreemptedHolder => &[
                Kind::Tas,
                Kind::Ttas,
                Kind::Yield,
                Kind::Futex,
                Kind::Adaptive,
            ],
            Self::YieldStorm => &[Kind::Yield, Kind::Queue, Kind::Futex, Kind::Adaptive],
            Self::Starvation => &[
                Kind::Tas,
                Kind::Futex,
                Kind::Ticket,
                Kind::Queue,
                Kind::Adaptive,
            ],
            Self::PriorityInversion => &[Kind::Queue, Kind::Adaptive, Kind::Pi],
        }
    }

    /// What is staged, and what to look for.
    pub fn story(self) -> &'static str {
        match self {
            Self::PreemptedHolder => {
                "Four threads share one CPU and do half their work with the lock held, so the holder is\n\
                 often preempted. A waiter that spins then burns its whole time slice for a lock that\n\
                 cannot be released until it stops. One that yields or sleeps lets the holder finish."
            }
            Self::YieldStorm => {
                "100 threads share one CPU and hold the lock for a million steps at a time. Yielding beats\n\
                 spinning, but each waiter stays runnable: the scheduler runs them all, again and again,\n\
                 only for each to yield once more. A waiter that sleeps is left alone until it is woken."
            }
            Self::Starvation => {
                "A hog holds the lock for 100,000 steps and retakes it at once. A visitor asks for it after\n\
                 each millisecond of sleep. With no order, the hog is back before a sleeping visitor has\n\
                 woken. First-come order admits the visitor next; bounded overtaking admits it soon."
            }
            Self::PriorityInversion => {
                "Three real-time threads share one CPU. The lowest holds the lock for a million steps, the\n\
                 highest wants it, and the middle one, which needs no lock, computes for 20 ms. The highest\n\
                 waits for all of that too, unless the holder inherits its priority and finishes first."
            }
        }
    }

    pub fn run(self, runner: &Runner, lineup: Vec<Contender>) -> Result<Lesson> {
        let summarise = |trial| runner.summarise(&self.name(), &lineup, runner.rounds, &trial);
        let on_one_cpu = |shape| Trial::of_shape(shape, runner.duration).on(Machine::OneCpu);
        let mut skipped = None;
        let figures = match self {
            Self::PreemptedHolder => {
                let shape = Shape::new(4, 20_000, 20_000);
                let results = summarise(on_one_cpu(shape).timed())?;
                let longest = waits(
                    "wait_max_ns",
                    "longest wait",
                    1.0,
                    results.iter().map(|s| &s.waits),
                );
                vec![cpu_per_acquisition(&results), throughput(&results), longest]
            }
            Self::YieldStorm => {
                let results = summarise(on_one_cpu(Shape::new(100, 1_000_000, 0)))?;
                vec![
                    switches(&results),
                    cpu_per_acquisition(&results),
                    throughput(&results),
                ]
            }
            Self::Starvation => {
                let results = summarise(Trial::visitor(1, runner.duration))?;
                let all = || results.iter().map(|summary| &summary.waits);
                vec![
                    waits("wait_p90_ns", "visitor's p90 wait", 0.9, all()),
                    waits("wait_p50_ns", "median", 0.5, all()),
                    waits("wait_max_ns", "longest", 1.0, all()),
                    Figure {
                        field: "visits",
                        heading: "visits",
                        show: |count| count.to_string(),
                        values: all().map(|waits| waits.count() as f64).collect(),
                    },
                ]
            }
            Self::PriorityInversion if !inversion::permitted()? => {
                skipped =
                    Some("it needs real-time priorities: root, CAP_SYS_NICE or `ulimit -r 4`");
                runner.bar.inc((lineup.len() * runner.rounds) as u64);
                Vec::new()
            }
            Self::PriorityInversion => {
                let rounds =
                    runner.repeat(&self.name(), &lineup, runner.rounds, inversion::stage)?;
                let all: Vec<Waits> = rounds.into_iter().map(Waits::from_iter).collect();
                vec![
                    waits("wait_p50_ns", "highest thread's median wait", 0.5, &all),
                    waits("wait_max_ns", "longest", 1.0, &all),
                ]
            }
        };
        Ok(Lesson {
            scenario: self,
            lineup,
            figures,
            skipped,
        })
    }
}

impl Lesson {
    pub fn grid(&self) -> Grid {
        let headings = self.figures.iter().map(|figure| figure.heading);
        let mut grid = Grid::new(["lock"].into_iter().chain(headings), 1);
        for (index, contender) in self.lineup.iter().enumerate() {
            let cells = self.figures.iter().map(|figure| figure.text(index));
            grid.row([contender.to_string()].into_iter().chain(cells));
        }
        grid
    }
}

impl Figure {
    /// A cost for each acquisition has no value where there was no acquisition.
    pub fn text(&self, contender: usize) -> String {
        let value = self.values[contender];
        if value.is_finite() {
            (self.show)(value)
        } else {
            "-".into()
        }
    }
}

fn time(value: f64) -> String {
    nanoseconds(value as u64)
}

fn throughput(results: &[Summary]) -> Figure {
    Figure {
        field: "throughput",
        heading: "acquisitions a second",
        show: figure,
        values: results.iter().map(|summary| summary.throughput).collect(),
    }
}

fn cpu_per_acquisition(results: &[Summary]) -> Figure {
    Figure {
        field: "cpu_ns_per_acquisition",
        heading: "CPU time per acquisition",
        show: time,
        values: results
            .iter()
            .map(|s| s.cores * 1e9 / s.throughput)
            .collect(),
    }
}

fn switches(results: &[Summary]) -> Figure {
    Figure {
        field: "context_switches_per_acquisition",
        heading: "context switches per acquisition",
        show: figure,
        values: results
            .iter()
            .map(|s| s.context_switches_per_second / s.throughput)
            .collect(),
    }
}

fn waits<'a>(
    field: &'static str,
    heading: &'static str,
    fraction: f64,
    results: impl IntoIterator<Item = &'a Waits>,
) -> Figure {
    let values = results
        .into_iter()
        .map(|waits| waits.quantile(fraction) as f64)
        .collect();
    Figure {
        field,
        heading,
        show: time,
        values,
    }
}
