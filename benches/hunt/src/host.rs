//! The real machine.

use std::process::Command;
use std::thread;
use std::time::Duration;

use anyhow::Result;
use lockwork_harness::{Crew, Machine, Member, Progress, cpus, work};

use crate::play::Play;
use crate::program::{Deed, Program};
use crate::venue::{Failure, Figures, Stage, Venue};

const STAGES: [Stage; 3] = [
    Stage::new(80_000, 1),
    Stage::new(120_000, 3),
    Stage::new(120_000, 7),
];
/// A program has hung if none of its threads that lock gets anything done in this many looks.
const LOOKS: u32 = 2000;
const LOOK: Duration = Duration::from_millis(1);

pub struct Host;

impl Venue for Host {
    fn title(&self) -> String {
        let count = cpus::allowed().map_or(0, |allowed| allowed.len());
        format!("real, {count} × {}", cpus::model())
    }

    fn is_real(&self) -> bool {
        true
    }

    fn stages(&self) -> &[Stage] {
        &STAGES
    }

    fn jobs(&self) -> usize {
        1
    }

    fn limit(&self) -> u32 {
        20
    }

    fn prepare(&self, _: &mut Command) {}

    fn perform(
        &self,
        program: &Program,
        span: Duration,
        _: u64,
    ) -> Result<Result<Figures, Failure>> {
        if program.on_one_cpu {
            cpus::confine(&cpus::allowed()?[..1])?;
        }
        let plays = Play::all(program, |steps| _ = work(3, steps))?;
        let member = |play: Play<_>| Member {
            background: false,
            part: Box::new(move |progress| play.run(|| Progress::count(&progress.writes))),
        };
        let crew = Crew::start(Machine::Idle, plays.into_iter().map(member).collect())?;
        outrank_the_crew();
        let sample = crew.measure(span)?;
        if is_stuck(program, &crew) {
            return Ok(Err(Failure::Hang("no thread gets a lock any more".into())));
        }
        // This makes up for a late end.
        let scale = span.as_secs_f64() / sample.seconds;
        Ok(Ok(Figures {
            cpus: sample.cpu_seconds / sample.seconds,
            turns: program.by_role(sample.acquisitions.iter().map(|&n| n as f64 * scale)),
        }))
    }
}

/// Lets this thread take its readings on time, if the user may have a real-time priority.
fn outrank_the_crew() {
    let priority = libc::sched_param { sched_priority: 1 };
    // SAFETY: the call only reads `priority`. On Linux it affects just this thread.
    unsafe { libc::sched_setscheduler(0, libc::SCHED_FIFO, &priority) };
}

/// A deadlock late in a run would hardly show in the rates.
fn is_stuck(program: &Program, crew: &Crew) -> bool {
    let turns_with_a_lock = || -> u64 {
        let counts = program.cast().zip(crew.each(|progress| &progress.writes));
        let locking = counts.filter(|(role, _)| role.deed != Deed::Compute);
        locking.map(|(_, turns)| turns).sum()
    };
    let before = turns_with_a_lock();
    (0..LOOKS).all(|_| {
        thread::sleep(LOOK);
        turns_with_a_lock() == before
    })
}
