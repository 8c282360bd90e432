//! A simulated machine, as a place for the programs of `benches/hunt`.

use std::env;
use std::process::Command;
use std::time::Duration;

use anyhow::Result;
use lockwork_hunt::{Failure, Figures, Play, Program, Stage, Venue};

use crate::emulator::{self, guest};
use crate::model::machine::{Machine, US};
use crate::programs::Tally;

/// Each pair has a jitter of its own, since in some programs one early race decides everything.
const STAGES: [Stage; 3] = [
    Stage::new(1500, 1),
    Stage::new(8000, 3),
    Stage::new(8000, 9),
];

pub struct Simulated {
    pub machine: &'static Machine,
    pub jobs: usize,
}

impl Venue for Simulated {
    fn title(&self) -> String {
        let Machine { name, cores, .. } = self.machine;
        format!("simulated, {name} ({cores} cores)")
    }

    fn is_real(&self) -> bool {
        false
    }

    fn stages(&self) -> &[Stage] {
        &STAGES
    }

    fn jobs(&self) -> usize {
        self.jobs
    }

    fn limit(&self) -> u32 {
        300
    }

    fn prepare(&self, command: &mut Command) {
        // The rest of the environment could only make one host's answer differ from another's.
        let is_needed = |name: &str| name.starts_with("LOCKWORK_") || name == "LD_LIBRARY_PATH";
        let needed = env::vars_os().filter(|(name, _)| name.to_str().is_some_and(is_needed));
        command.env_clear().envs(needed);
        command.args(["hunt", "--machine", self.machine.name]);
        emulator::prepare(command, self.machine);
    }

    fn perform(
        &self,
        program: &Program,
        span: Duration,
        pair: u64,
    ) -> Result<Result<Figures, Failure>> {
        let machine = Box::leak(Box::new(Machine {
            jitter: Some(pair),
            ..self.machine.clone()
        }));
        let plays = Play::all(program, guest::work)?;
        let tallies: &[Tally] = Vec::leak(plays.iter().map(|_| Tally::default()).collect());
        let span = span.as_micros() as u64 * US;
        let totals = emulator::run(machine, plays.len(), span, move |index| {
            let turns = &tallies[index].operations;
            plays[index].run(|| turns.set(turns.get() + 1));
        })?;
        if totals.is_stuck {
            return Ok(Err(Failure::Hang("every thread waits, for ever".into())));
        }
        Ok(Ok(Figures {
            cpus: totals.cpu_time as f64 / span as f64,
            turns: program.by_role(tallies.iter().map(|tally| tally.operations.get() as f64)),
        }))
    }
}
