//! Rounds of trials, behind a progress bar.

use std::time::Duration;

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use lockwork_harness::{Lock, Machine, Sample, Summary, interleave};

use super::contender::Contender;

pub struct Runner {
    pub rounds: usize,
    /// Of each trial.
    pub duration: Duration,
    /// For the measurements that do not stage their own.
    pub machine: Machine,
    pub bar: ProgressBar,
}

impl Runner {
    /// `trials` is how many measurements the whole run will make.
    pub fn new(rounds: usize, duration: Duration, machine: Machine, trials: usize) -> Self {
        // The bar has no ticking thread: that would disturb the trials, and they fork.
        let style = ProgressStyle::with_template("{bar:30} {percent:>3}%  {eta} left  {wide_msg}");
        let bar = ProgressBar::new(trials as u64)
            .with_style(style.expect("a valid template"))
            .with_finish(ProgressFinish::AndClear);
        Self {
            rounds,
            duration,
            machine,
            bar,
        }
    }

    /// Each contender's results from `rounds` interleaved rounds of `measure`.
    pub fn repeat<T>(
        &self,
        label: &str,
        lineup: &[Contender],
        rounds: usize,
        measure: impl Fn(&Lock) -> Result<T>,
    ) -> Result<Vec<Vec<T>>> {
        let with_functions = |contender: &Contender| Ok((*contender, contender.functions()?));
        let cases: Vec<_> = lineup.iter().map(with_functions).collect::<Result<_>>()?;
        interleave(&cases, rounds, |(contender, lock)| {
            let subject = format!("{contender}, {label}");
            self.bar.set_message(subject.clone());
            let result = measure(lock).context(subject);
            self.bar.inc(1);
            result
        })
    }

    /// Each contender's summary of all the rounds of `sample`.
    pub fn summarise(
        &self,
        label: &str,
        lineup: &[Contender],
        sample: impl Fn(&Lock) -> Result<Sample>,
    ) -> Result<Vec<Summary>> {
        let samples = self.repeat(label, lineup, self.rounds, sample)?;
        Ok(samples.iter().map(|samples| Summary::of(samples)).collect())
    }
}
