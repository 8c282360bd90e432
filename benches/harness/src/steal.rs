//! The CPU time that a virtual machine's host gives to others.

use std::fmt::{self, Display};

use serde::{Serialize, Serializer};

/// Figures taken while more than this is stolen say as much about the host as about the locks.
const HIGH: f64 = 0.05;

/// The machine's ticks, since it started or between two readings.
#[derive(Clone, Copy, Default)]
pub struct Steal {
    stolen: u64,
    total: u64,
}

impl Steal {
    pub fn now() -> Self {
        let stat = std::fs::read_to_string("/proc/stat").unwrap_or_default();
        Self::parse(&stat).unwrap_or_default()
    }

    /// The eighth figure is the steal. Those after it are already counted in the first two.
    fn parse(stat: &str) -> Option<Self> {
        let words = stat.lines().next()?.split_whitespace().skip(1).take(8);
        let ticks: Vec<u64> = words.map(|word| word.parse().ok()).collect::<Option<_>>()?;
        Some(Self {
            stolen: *ticks.get(7)?,
            total: ticks.iter().sum(),
        })
    }

    pub fn since(self, earlier: Self) -> Self {
        Self {
            stolen: self.stolen.saturating_sub(earlier.stolen),
            total: self.total.saturating_sub(earlier.total),
        }
    }

    /// Of all the CPUs' time; unknown if no tick was counted.
    pub fn share(self) -> Option<f64> {
        (self.total > 0).then(|| self.stolen as f64 / self.total as f64)
    }

    pub fn is_high(self) -> bool {
        self.share().is_some_and(|share| share > HIGH)
    }
}

/// As its share.
impl Serialize for Steal {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.share().serialize(serializer)
    }
}

impl Display for Steal {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Some(share) = self.share() else {
            return write!(out, "Steal time: unknown.");
        };
        write!(out, "Steal time: {:.1}%.", share * 100.0)?;
        if self.is_high() {
            write!(
                out,
                " The host is busy, so these are not a quiet machine's figures."
            )?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_share_is_of_the_ticks_between_two_readings() {
        let before = Steal::parse("cpu  100 0 50 800 0 0 0 50 70 0\ncpu0 1 2").unwrap();
        let after = Steal::parse("cpu  220 0 70 840 0 0 0 70 99 0\n").unwrap();
        let text = after.since(before).to_string();
        assert!(text.starts_with("Steal time: 10.0%. The host is busy"));
        assert_eq!(after.since(after).share(), None);
        assert!(Steal::parse("cpu  1 2 3 4\n").is_none());
    }
}
