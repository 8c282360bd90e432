//! A number that the program prints, to rank by in place of wall time.

use std::ops::Range;
use std::sync::LazyLock;

use regex::bytes::{Regex, RegexBuilder};
use serde::Serialize;

/// Speed-ups are ratios, and any two of these have one that is positive and finite.
const SENSIBLE: Range<f64> = 1e-100..1e100;

/// A decimal number, perhaps with commas between thousands, or an exponent.
static NUMBER: LazyLock<Regex> = LazyLock::new(|| {
    let whole = r"[0-9]{1,3}(,[0-9]{3})+|[0-9]+";
    let pattern = format!(r"-?(({whole})(\.[0-9]+)?|\.[0-9]+)([eE][-+]?[0-9]+)?");
    Regex::new(&pattern).expect("a valid pattern")
});

#[derive(Clone, Copy, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Better {
    /// As for a throughput
    Higher,
    /// As for a latency
    Lower,
}

pub struct Metric {
    pub pattern: Regex,
    pub better: Better,
}

/// Compiles `--metric`, with `^` and `$` matching at each line.
pub fn parse_pattern(pattern: &str) -> Result<Regex, regex::Error> {
    RegexBuilder::new(pattern).multi_line(true).build()
}

impl Metric {
    pub fn new(pattern: Regex, better: Better) -> Self {
        Self { pattern, better }
    }

    /// Reads the last match, since a summary follows any progress lines. Standard error is
    /// searched only if standard output has no match.
    pub fn read(&self, stdout: &[u8], stderr: &[u8]) -> Result<f64, String> {
        let groups = [stdout, stderr]
            .into_iter()
            .find_map(|output| self.pattern.captures_iter(output).last())
            .ok_or("printed nothing that matches --metric")?;
        let first_group = groups.iter().skip(1).flatten().next();
        let text = first_group.map_or(&groups[0], |group| group.as_bytes());
        let shown = String::from_utf8_lossy(text);
        match last_number(text) {
            Some(value) if SENSIBLE.contains(&value) => Ok(value),
            _ => Err(format!(
                "printed {shown:?} for --metric, which is not a number above 0"
            )),
        }
    }
}

/// The last, because a label such as `p99:` comes before its value.
fn last_number(text: &[u8]) -> Option<f64> {
    let number = NUMBER.find_iter(text).last()?.as_bytes();
    String::from_utf8_lossy(number)
        .replace(',', "")
        .parse()
        .ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(pattern: &str, stdout: &str, stderr: &str) -> Result<f64, String> {
        let metric = Metric::new(parse_pattern(pattern).unwrap(), Better::Higher);
        metric.read(stdout.as_bytes(), stderr.as_bytes())
    }

    #[test]
    fn takes_the_first_group_of_the_last_match() {
        let output = "1 ops in 9 s\n25.5 ops in 8 s\ndone\n";
        assert_eq!(read(r"^(\S+) ops in (\d) s$", output, ""), Ok(25.5));
    }

    #[test]
    fn takes_the_value_from_a_match_without_groups() {
        assert_eq!(read(r"p99: \S+", "p99: 1.5e3ms", ""), Ok(1500.0));
        assert_eq!(read(r"\S+ ops", "1,234,567.5 ops", ""), Ok(1_234_567.5));
    }

    #[test]
    fn prefers_standard_output() {
        assert_eq!(read(r"n=(\d+)", "n=1", "n=2"), Ok(1.0));
        assert_eq!(read(r"n=(\d+)", "nothing", "n=2"), Ok(2.0));
    }

    #[test]
    fn refuses_what_has_no_ratio() {
        for output in ["n=0", "n=-3", "n=nan", "n=1e999", "nothing"] {
            assert!(read(r"n=(\S+)", output, "").is_err(), "{output}");
        }
    }
}
