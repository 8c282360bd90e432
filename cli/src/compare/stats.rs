//! Speed-ups, and how sure they are.
//!
//! Each run of a kind is paired with the baseline's run in the same round, which cancels slow
//! drift in the machine. The logarithms of those ratios get a Student's t interval, so that twice
//! as fast and half as fast weigh the same.

use serde::Serialize;
use statrs::distribution::{ContinuousCDF, StudentsT};
use statrs::statistics::Statistics;

/// The chance that all of a report's intervals hold together.
pub const CONFIDENCE: f64 = 0.95;

/// The least speed-up that is worth changing a lock for.
pub const WORTHWHILE: f64 = 1.03;

/// A kind that is this slow in two rounds running needs no statistics.
const FAR_BEHIND: f64 = 0.5;

#[derive(Clone, Copy, Serialize)]
pub struct Summary {
    pub mean: f64,
    /// The sample standard deviation, which needs two values.
    pub stddev: Option<f64>,
    pub min: f64,
    pub max: f64,
}

impl Summary {
    pub fn of(values: &[f64]) -> Option<Self> {
        (!values.is_empty()).then(|| Self {
            mean: values.mean(),
            stddev: (values.len() > 1).then(|| values.std_dev()),
            min: Statistics::min(values),
            max: Statistics::max(values),
        })
    }
}

#[derive(Clone, Copy, Serialize)]
pub struct Speedup {
    /// The geometric mean of the ratios.
    pub estimate: f64,
    /// Needs two rounds.
    pub interval: Option<Interval>,
}

#[derive(Clone, Copy, Serialize)]
pub struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Speedup {
    pub fn without_interval(estimate: f64) -> Self {
        let interval = None;
        Self { estimate, interval }
    }

    /// `ratios` has one speed-up a round. The more `kinds` are tried, the likelier that one looks
    /// good by luck, so each interval gets only its share of the risk (Bonferroni's correction).
    pub fn of(ratios: &[f64], kinds: usize) -> Option<Self> {
        let logs: Vec<f64> = ratios.iter().map(|ratio| ratio.ln()).collect();
        let Summary { mean, stddev, .. } = Summary::of(&logs)?;
        let interval = stddev.map(|stddev| {
            let rounds = logs.len() as f64;
            let risk = (1.0 - CONFIDENCE) / kinds as f64;
            let t = StudentsT::new(0.0, 1.0, rounds - 1.0).expect("two rounds or more");
            let margin = t.inverse_cdf(1.0 - risk / 2.0) * stddev / rounds.sqrt();
            Interval {
                low: (mean - margin).exp(),
                high: (mean + margin).exp(),
            }
        });
        let estimate = mean.exp();
        Some(Self { estimate, interval })
    }

    /// Whether even the low end of the interval is worthwhile.
    pub fn wins(self) -> bool {
        self.interval.is_some_and(|i| i.low >= WORTHWHILE)
    }

    /// Whether even the high end of the interval is a loss worth avoiding.
    pub fn loses(self) -> bool {
        self.interval.is_some_and(|i| i.high <= 1.0 / WORTHWHILE)
    }
}

/// Whether more runs of a kind would be wasted. Stopping a loser early cannot make a false winner,
/// so this test needs no correction for the number of kinds.
pub fn hopeless(ratios: &[f64]) -> bool {
    let far_behind = ratios.len() >= 2 && ratios.iter().all(|&ratio| ratio <= FAR_BEHIND);
    far_behind || (ratios.len() >= 3 && Speedup::of(ratios, 1).is_some_and(Speedup::loses))
}

#[cfg(test)]
mod tests {
    use super::*;

    const KINDS: usize = 14;
    const EXPERIMENTS: usize = 1000;

    /// The share of simulated comparisons that name a winner, when `better` of the kinds have a
    /// true speed-up of `speedup` and every run has skewed noise of about 14%.
    fn share_with_a_winner(rounds: usize, better: usize, speedup: f64) -> f64 {
        let mut rng = fastrand::Rng::with_seed(7);
        let mut times = move || -> Vec<f64> {
            let noise = |_| 1.0 - 0.1 * (rng.f64() * rng.f64()).ln();
            (0..rounds).map(noise).collect()
        };
        let has_winner = |_: &usize| {
            let baseline = times();
            (0..better).any(|_| {
                let pairs = baseline.iter().zip(times());
                let ratios: Vec<f64> = pairs.map(|(base, own)| speedup * base / own).collect();
                let dropped = (1..rounds).any(|round| hopeless(&ratios[..round]));
                !dropped && Speedup::of(&ratios, KINDS).unwrap().wins()
            })
        };
        (0..EXPERIMENTS).filter(has_winner).count() as f64 / EXPERIMENTS as f64
    }

    #[test]
    fn the_interval_agrees_with_a_t_table() {
        // Logs with mean 0.3 and standard error 0.1 / √2; t is 2.776 at 95%, and 4.604 at 99%.
        let ratios = [0.1, 0.2, 0.3, 0.4, 0.5].map(f64::exp);
        for (kinds, t) in [(1, 2.776), (5, 4.604)] {
            let speedup = Speedup::of(&ratios, kinds).unwrap();
            let Interval { low, high } = speedup.interval.unwrap();
            let margin = t * 0.1 / 2.0_f64.sqrt();
            assert!((speedup.estimate.ln() - 0.3).abs() < 1e-9);
            assert!((low.ln() - (0.3 - margin)).abs() < 1e-4, "{low}");
            assert!((high.ln() - (0.3 + margin)).abs() < 1e-4, "{high}");
        }
    }

    #[test]
    fn a_winner_needs_two_rounds_and_three_percent() {
        assert!(!Speedup::of(&[9.0], 1).unwrap().wins());
        assert!(!Speedup::of(&[1.029; 10], 1).unwrap().wins());
        assert!(Speedup::of(&[1.031; 10], 1).unwrap().wins());
    }

    #[test]
    fn luck_rarely_makes_a_winner_even_when_every_kind_is_at_the_threshold() {
        let share = share_with_a_winner(4, KINDS, WORTHWHILE);
        assert!(share <= 1.0 - CONFIDENCE, "{share}");
    }

    #[test]
    fn a_real_gain_is_found() {
        let share = share_with_a_winner(10, 1, 1.5);
        assert!(share >= 0.95, "{share}");
    }

    #[test]
    fn only_clear_losers_are_hopeless() {
        assert!(hopeless(&[0.3, 0.4]));
        assert!(hopeless(&[0.80, 0.82, 0.81]));
        assert!(!hopeless(&[0.1]));
        assert!(!hopeless(&[0.3, 1.1]));
        assert!(!hopeless(&[0.99, 0.99, 0.99]));
    }
}
