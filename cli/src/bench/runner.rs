//! Rounds of trials, behind a progress bar.

use std::time::Duration;

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use lockwork_harness::{Lock, Summary, Trial, interleave};

use super::contender::Contender;

pub struct Runner {
    pub rounds: usize,
    /// Of each trial.
    pub duration: Duration,
    pub bar: ProgressBar,
}

impl Runner {
    /// `trials` is how many measurements the whole run will make.
    pub fn new(rounds: usize, duration: Duration, trials: usize) -> Self {
        // The bar has no ticking thread: that would disturb the trials, and they fork.
        let style = ProgressStyle::with_template("{bar:30} {percent:>3}%  {eta} left  {wide_msg}");
        let bar = ProgressBar::new(trials as u64)
            .with_style(style.expect("a valid template"))
            .with_finish(ProgressFinish::AndClear);
        Self {
            rounds,
            duration,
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
        interleave(lineup, rounds, |contender| {
            let subject = format!("{contender}, {label}");
            self.bar.set_message(subject.clone());
            let result = measure(&contender.functions()).context(subject);
            self.bar.inc(1);
            result
        })
    }

    /// Each contender's summary of `rounds` interleaved rounds of `trial`.
    pub fn summarise(
        &self,
        label: &str,
        lineup: &[Contender],
        rounds: usize,
        trial: &Trial,
    ) -> Result<Vec<Summary>> {
        let samples = self.repeat(label, lineup, rounds, |lock| trial.run(lock))?;
        Ok(samples.iter().map(|samples| Summary::of(samples)).collect())
    }
}
