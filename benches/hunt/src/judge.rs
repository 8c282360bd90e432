//! Whether a program does worse under the drop-in than on glibc.

use anyhow::Result;
use lockwork_harness::{geometric_mean, interleave, median};

use crate::program::Program;
use crate::venue::{Failure, Figures, Stage};

/// A score under this is a cliff.
const CLIFF: f64 = 0.7;
/// More than this times glibc's CPU time, for what gets done, is waste.
const WASTE: f64 = 1.5;
/// A random program wastes nothing unless it also uses this many CPUs more than on glibc.
const NOTABLE_CPUS: f64 = 0.25;
/// The most that a gain counts for, so that one role's gain cannot hide another's ruin.
const MOST_GAIN: f64 = 4.0;
/// Added to the turns of both sides, since a handful says nothing.
const HANDFUL: f64 = 5.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Side {
    Glibc,
    DropIn,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Finding {
    Cliff,
    Waste,
    Hang,
    Crash,
}

/// The medians of one stage's runs.
#[derive(Debug)]
pub struct Comparison {
    pub stage: Stage,
    pub glibc: Figures,
    pub drop_in: Figures,
}

#[derive(Debug)]
pub enum Outcome {
    Compared(Comparison),
    Failed(Side, Failure),
}

impl Comparison {
    pub fn gain(&self, role: usize) -> f64 {
        (self.drop_in.turns[role] + HANDFUL) / (self.glibc.turns[role] + HANDFUL)
    }

    /// The geometric mean of the gains that count: every role's, or the one that the goal names.
    pub fn score(&self, program: &Program) -> f64 {
        let counts = |&role: &usize| program.goal.is_none_or(|goal| goal.role == role);
        let roles = (0..program.roles.len()).filter(counts);
        geometric_mean(roles.map(|role| self.gain(role).min(MOST_GAIN)))
    }

    /// The CPU time for each of the role's turns, against glibc's.
    pub fn cost(&self, role: usize) -> f64 {
        self.drop_in.cpus / self.glibc.cpus / self.gain(role)
    }

    fn finding(&self, program: &Program) -> Option<Finding> {
        let (score, ours, theirs) = (self.score(program), self.drop_in.cpus, self.glibc.cpus);
        let is_wasteful = match program.goal {
            Some(goal) => self.cost(goal.role) > WASTE,
            None => ours > WASTE * theirs * score.max(1.0) && ours > theirs + NOTABLE_CPUS,
        };
        match score < program.goal.map_or(CLIFF, |goal| goal.floor) {
            true => Some(Finding::Cliff),
            false => is_wasteful.then_some(Finding::Waste),
        }
    }
}

impl Outcome {
    pub fn finding(&self, program: &Program) -> Option<Finding> {
        match self {
            Self::Compared(comparison) => comparison.finding(program),
            Self::Failed(_, Failure::Hang(_)) => Some(Finding::Hang),
            Self::Failed(_, Failure::Crash(_)) => Some(Finding::Crash),
        }
    }

    pub fn score(&self, program: &Program) -> Option<f64> {
        match self {
            Self::Compared(comparison) => Some(comparison.score(program)),
            Self::Failed(..) => None,
        }
    }
}

/// Goes through the stages until one clears the program. A hang or a crash needs no second look.
///
/// # Panics
///
/// If there are no stages.
pub fn examine(
    program: &Program,
    stages: &[Stage],
    mut run: impl FnMut(Side, Stage) -> Result<Result<Figures, Failure>>,
) -> Result<Outcome> {
    let (&last, earlier) = stages.split_last().expect("a venue has a stage");
    for &stage in earlier {
        let outcome = compare(stage, &mut run)?;
        let finding = outcome.finding(program);
        if !matches!(finding, Some(Finding::Cliff | Finding::Waste)) {
            return Ok(outcome);
        }
    }
    compare(last, &mut run)
}

fn compare(
    stage: Stage,
    run: &mut impl FnMut(Side, Stage) -> Result<Result<Figures, Failure>>,
) -> Result<Outcome> {
    let mut failed = None;
    let runs = interleave(&[Side::Glibc, Side::DropIn], stage.pairs, |&side| {
        // The other side still has its run, or the order would decide which failure is reported.
        if failed
            .as_ref()
            .is_some_and(|&(by, _)| by == side || by == Side::Glibc)
        {
            return Ok(None);
        }
        let figures = run(side, stage)?;
        Ok(figures
            .map_err(|failure| failed = Some((side, failure)))
            .ok())
    })?;
    let medians = |side: usize| medians(&Vec::from_iter(runs[side].iter().flatten()));
    Ok(match failed {
        Some((side, failure)) => Outcome::Failed(side, failure),
        None => Outcome::Compared(Comparison {
            stage,
            glibc: medians(0),
            drop_in: medians(1),
        }),
    })
}

fn medians(runs: &[&Figures]) -> Figures {
    let turns = |role: usize| median(runs.iter().map(|run| run.turns[role]));
    Figures {
        cpus: median(runs.iter().map(|run| run.cpus)),
        turns: (0..runs[0].turns.len()).map(turns).collect(),
    }
}

#[cfg(test)]
mod tests {
    use super::Finding::*;
    use super::*;
    use crate::named;

    const STAGES: [Stage; 3] = [Stage::new(1, 1), Stage::new(2, 3), Stage::new(3, 7)];

    fn two_roles() -> Program {
        let [light_user, ..] = named::all();
        Program {
            goal: None,
            ..light_user
        }
    }

    /// Figures with these gains over `figures(_, [1.0; 2])`.
    fn figures(cpus: f64, gains: [f64; 2]) -> Figures {
        let turns = gains.map(|gain| gain * 1000.0 - HANDFUL).into();
        Figures { cpus, turns }
    }

    fn comparison([glibc, drop_in]: [f64; 2], gains: [f64; 2]) -> Comparison {
        Comparison {
            stage: STAGES[0],
            glibc: figures(glibc, [1.0; 2]),
            drop_in: figures(drop_in, gains),
        }
    }

    /// The outcome, and how many runs the drop-in had, if its nth gives `drop_in(n)`.
    fn examined(drop_in: impl Fn(usize) -> Result<Figures, Failure>) -> (Option<Finding>, usize) {
        let mut runs = 0;
        let outcome = examine(&two_roles(), &STAGES, |side, _| {
            if side == Side::Glibc {
                return Ok(Ok(figures(1.0, [1.0; 2])));
            }
            runs += 1;
            Ok(drop_in(runs))
        });
        (outcome.unwrap().finding(&two_roles()), runs)
    }

    #[test]
    fn one_roles_gain_cannot_hide_anothers_ruin() {
        let lopsided = comparison([1.0; 2], [100.0, 0.09]);
        assert!((lopsided.score(&two_roles()) - 0.6).abs() < 1e-9);
        assert_eq!(lopsided.finding(&two_roles()), Some(Cliff));
    }

    #[test]
    fn a_handful_of_turns_says_nothing() {
        let mut few = comparison([1.0; 2], [1.0; 2]);
        (few.glibc.turns[0], few.drop_in.turns[0]) = (3.0, 0.0);
        assert_eq!(few.gain(0), 5.0 / 8.0);
        assert_eq!(few.finding(&two_roles()), None);
    }

    #[test]
    fn a_random_program_is_judged_by_its_score_and_its_cpus() {
        for (cpus, gain, expected) in [
            ([1.0, 1.0], 0.71, None),
            ([1.0, 1.0], 0.69, Some(Cliff)),
            ([1.0, 2.0], 0.69, Some(Cliff)),
            ([1.0, 1.6], 1.0, Some(Waste)),
            ([1.0, 1.4], 0.8, None),
            ([1.0, 2.9], 2.0, None),
            ([1.0, 3.1], 2.0, Some(Waste)),
            ([0.1, 0.34], 1.0, None),
            ([0.1, 0.36], 1.0, Some(Waste)),
        ] {
            let finding = comparison(cpus, [gain; 2]).finding(&two_roles());
            assert_eq!(finding, expected, "{cpus:?} CPUs, gain {gain}");
        }
    }

    #[test]
    fn a_named_program_is_judged_by_one_role_and_its_cpu_time_a_turn() {
        let [light_user, polled_queue, ..] = &named::all();
        for (program, cpus, gains, expected) in [
            (light_user, [1.0, 1.0], [0.79, 4.0], Some(Cliff)),
            (light_user, [1.0, 1.0], [0.81, 0.1], None),
            (light_user, [0.1, 0.14], [0.9, 1.0], Some(Waste)),
            (polled_queue, [1.0, 0.6], [0.1, 0.6], None),
            (polled_queue, [1.0, 0.4], [1.0, 0.4], Some(Cliff)),
        ] {
            let finding = comparison(cpus, gains).finding(program);
            assert_eq!(finding, expected, "{}, {gains:?}", program.name);
        }
    }

    #[test]
    fn a_suspect_is_run_again_until_a_stage_clears_it() {
        let slow_until =
            |last| examined(|run| Ok(figures(1.0, [if run <= last { 0.1 } else { 1.0 }; 2])));
        assert_eq!(slow_until(0), (None, 1));
        // The median of the second stage's three runs decides.
        assert_eq!(slow_until(2), (None, 4));
        assert_eq!(slow_until(3), (None, 11));
        assert_eq!(slow_until(8), (Some(Cliff), 11));
    }

    #[test]
    fn one_failure_is_a_finding_and_ends_the_runs() {
        assert_eq!(examined(|_| Err(Failure::Hang("".into()))), (Some(Hang), 1));
        let crashes_later = examined(|run| match run {
            2 => Err(Failure::Crash("".into())),
            _ => Ok(figures(1.0, [0.1; 2])),
        });
        assert_eq!(crashes_later, (Some(Crash), 2));
    }
}
