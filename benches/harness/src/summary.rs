//! From many trials to a few figures.

use anyhow::Result;

use crate::{Sample, Waits};

/// Measures every case once a round, and returns each case's results. The order is shuffled for
/// each round, so neither the machine's drift nor a case's predecessor favours any of them.
pub fn interleave<C, T>(
    cases: &[C],
    rounds: usize,
    mut measure: impl FnMut(&C) -> Result<T>,
) -> Result<Vec<Vec<T>>> {
    let mut results: Vec<_> = cases.iter().map(|_| Vec::new()).collect();
    let mut order: Vec<_> = (0..cases.len()).collect();
    for _ in 0..rounds {
        fastrand::shuffle(&mut order);
        for &case in &order {
            results[case].push(measure(&cases[case])?);
        }
    }
    Ok(results)
}

/// # Panics
///
/// If there are no values.
pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    (values[(values.len() - 1) / 2] + values[values.len() / 2]) / 2.0
}

pub fn geometric_mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let logarithms: Vec<_> = values.into_iter().map(f64::ln).collect();
    (logarithms.iter().sum::<f64>() / logarithms.len() as f64).exp()
}

/// The rounds of one trial on one lock. Single figures are medians over the rounds.
pub struct Summary {
    /// Acquisitions a second, in each round.
    pub rounds: Vec<f64>,
    /// Acquisitions a second.
    pub throughput: f64,
    /// CPU time over wall time.
    pub cores: f64,
    /// The least-served worker's acquisitions over the mean: 1 is even, 0 is starved.
    pub least_share: f64,
    pub context_switches_per_second: f64,
    /// The share of all requests whose deadline passed, over all the rounds.
    pub timed_out: f64,
    /// From all the rounds together.
    pub waits: Waits,
}

impl Summary {
    /// # Panics
    ///
    /// If there are no samples.
    pub fn of(samples: &[Sample]) -> Self {
        let total = |sample: &Sample| sample.acquisitions.iter().sum::<u64>() as f64;
        let least_share = |sample: &Sample| {
            let least = sample.acquisitions.iter().min().copied().unwrap_or(0);
            least as f64 * sample.acquisitions.len() as f64 / total(sample).max(1.0)
        };
        let switch_rate = |sample: &Sample| sample.context_switches as f64 / sample.seconds;
        let rounds: Vec<_> = samples.iter().map(|s| total(s) / s.seconds).collect();
        let timeouts: f64 = samples.iter().map(|s| s.timeouts as f64).sum();
        let requests = timeouts + samples.iter().map(total).sum::<f64>();
        let mut waits = Waits::default();
        samples.iter().for_each(|sample| waits.merge(&sample.waits));
        Self {
            throughput: median(rounds.iter().copied()),
            rounds,
            cores: median(samples.iter().map(|s| s.cpu_seconds / s.seconds)),
            least_share: median(samples.iter().map(least_share)),
            context_switches_per_second: median(samples.iter().map(switch_rate)),
            timed_out: timeouts / requests.max(1.0),
            waits,
        }
    }

    /// The throughput of the slowest round and of the fastest.
    pub fn range(&self) -> (f64, f64) {
        let widen = |(low, high): (f64, f64), &round: &f64| (low.min(round), high.max(round));
        self.rounds.iter().fold((f64::INFINITY, 0.0), widen)
    }

    /// The CPU time that each acquisition cost, in nanoseconds. Not finite if there was none.
    pub fn cpu_each(&self) -> f64 {
        self.cores * 1e9 / self.throughput
    }

    /// Half the range over the median, if there was any throughput.
    pub fn spread(&self) -> Option<f64> {
        let (low, high) = self.range();
        (self.throughput > 0.0).then(|| (high - low) / 2.0 / self.throughput)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn sample(seconds: f64, acquisitions: &[u64], wait_micros: u64) -> Sample {
        Sample {
            seconds,
            acquisitions: acquisitions.to_vec(),
            timeouts: 60,
            cpu_seconds: 3.0,
            context_switches: 10,
            waits: Waits::from_iter([Duration::from_micros(wait_micros)]),
        }
    }

    #[test]
    fn a_summary_takes_medians_and_pools_waits() {
        let samples = [
            sample(2.0, &[50, 150], 1),
            sample(1.0, &[0, 80], 900),
            sample(2.0, &[130, 130], 30),
        ];
        let summary = Summary::of(&samples);
        assert_eq!(
            (summary.throughput, summary.range()),
            (100.0, (80.0, 130.0))
        );
        assert_eq!(summary.spread(), Some(0.25));
        assert_eq!((summary.cores, summary.least_share), (1.5, 0.5));
        assert_eq!(summary.context_switches_per_second, 5.0);
        assert_eq!((summary.timed_out, summary.cpu_each()), (0.25, 15e6));
        assert!((30_000..30_300).contains(&summary.waits.quantile(0.5)));
        assert!((900_000..909_000).contains(&summary.waits.quantile(1.0)));
    }

    #[test]
    fn a_lock_that_served_nobody_has_figures_too() {
        let summary = Summary::of(&[sample(1.0, &[0, 0], 1)]);
        assert_eq!(
            (summary.throughput, summary.least_share, summary.spread()),
            (0.0, 0.0, None)
        );
    }

    #[test]
    fn no_case_runs_again_before_all_have_run() {
        let mut clock = 0..;
        let times = interleave(&[(); 5], 4, |()| Ok(clock.next().unwrap())).unwrap();
        for case in times {
            assert_eq!(
                Vec::from_iter(case.iter().map(|time| time / 5)),
                [0, 1, 2, 3]
            );
        }
    }
}
