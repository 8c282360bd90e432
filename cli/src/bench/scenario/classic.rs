//! The classic lessons about locks, measured on this machine.

use anyhow::Result;
use lockwork::Kind;
use lockwork_harness::{Machine, Shape, Trial, Waits};

use super::figure::{Figure, cpu_per_acquisition, switches, throughput, visitor, waits};
use super::inversion;
use crate::bench::contender::Contender;
use crate::bench::runner::Runner;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Classic {
    PreemptedHolder,
    YieldStorm,
    Starvation,
    PriorityInversion,
}

impl Classic {
    pub const ALL: [Self; 4] = [
        Self::PreemptedHolder,
        Self::YieldStorm,
        Self::Starvation,
        Self::PriorityInversion,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::PreemptedHolder => "preempted-holder",
            Self::YieldStorm => "yield-storm",
            Self::Starvation => "starvation",
            Self::PriorityInversion => "priority-inversion",
        }
    }

    pub fn about(self) -> &'static str {
        match self {
            Self::PreemptedHolder => {
                "A spinner wastes its time slice behind a holder that is not running"
            }
            Self::YieldStorm => "100 yielding threads pay in context switches",
            Self::Starvation => "A hog starves a visitor, unless the lock keeps order",
            Self::PriorityInversion => {
                "An urgent thread waits for an unrelated one, unless the holder inherits its priority"
            }
        }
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

    /// Why it cannot be staged here.
    pub fn obstacle(self) -> Result<Option<&'static str>> {
        let refused = self == Self::PriorityInversion && !inversion::permitted()?;
        Ok(refused.then_some("it needs real-time priorities: root, CAP_SYS_NICE or `ulimit -r 4`"))
    }

    pub fn measure(self, runner: &Runner, lineup: &[Contender]) -> Result<Vec<Figure>> {
        let summarise =
            |trial: Trial| runner.summarise(self.name(), lineup, |lock| trial.run(lock));
        let on_one_cpu = |shape| Trial::of_shape(shape, runner.duration).on(Machine::OneCpu);
        Ok(match self {
            Self::PreemptedHolder => {
                let results = summarise(on_one_cpu(Shape::new(4, 20_000, 20_000)).timed())?;
                let all = results.iter().map(|summary| &summary.waits);
                let longest = waits("wait_max_ns", "longest wait", 1.0, all);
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
            Self::Starvation => visitor(&summarise(Trial::visitor(1, runner.duration))?),
            Self::PriorityInversion => {
                let rounds = runner.repeat(self.name(), lineup, runner.rounds, inversion::stage)?;
                let all: Vec<Waits> = rounds.into_iter().map(Waits::from_iter).collect();
                vec![
                    waits("wait_p50_ns", "highest thread's median wait", 0.5, &all),
                    waits("wait_max_ns", "longest", 1.0, &all),
                ]
            }
        })
    }
}
