//! Figures as people read and write them.

use std::time::Duration;

/// `value` to three significant digits, without an exponent.
pub fn figure(value: f64) -> String {
    if value == 0.0 || !value.is_finite() {
        return value.to_string();
    }
    // The factor allows for rounding up to the next power of ten: 9.996 is 10.0, not 10.00.
    let magnitude = (value.abs() * 1.0005).log10().floor();
    let decimals = (2.0 - magnitude).max(0.0) as usize;
    format!("{value:.decimals$}")
}

/// A time in the unit that suits it.
pub fn nanoseconds(time: u64) -> String {
    let scaled = |unit: f64| figure(time as f64 / unit);
    match time {
        ..1_000 => format!("{time} ns"),
        1_000..999_500 => format!("{} µs", scaled(1e3)),
        999_500..999_500_000 => format!("{} ms", scaled(1e6)),
        _ => format!("{} s", scaled(1e9)),
    }
}

/// The length of a trial, given on a command line in seconds.
pub fn parse_seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|s| (0.001..=3600.0).contains(s));
    seconds
        .map(Duration::from_secs_f64)
        .ok_or("expected a number of seconds from 0.001 to 3600")
}

/// A share as a percentage, with the decimals that it needs, up to three.
pub fn percent(share: f64) -> String {
    format!("{}%", (share * 1e5).round() / 1e3)
}

/// A share, given on a command line in percent.
pub fn parse_share(text: &str) -> Result<f64, &'static str> {
    let number = text.strip_suffix('%').unwrap_or(text).parse::<f64>().ok();
    let percent = number.filter(|percent| (0.0..=100.0).contains(percent));
    percent
        .map(|percent| percent.abs() / 100.0)
        .ok_or("expected a percentage from 0 to 100")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn three_digits_survive_at_every_scale() {
        let figures = [0.0, 0.05712, 1.0, 9.996, 57.12, 5712.0].map(figure);
        assert_eq!(figures, ["0", "0.0571", "1.00", "10.0", "57.1", "5712"]);
        let times = [999, 1_000, 999_900, 2_500_000_000].map(nanoseconds);
        assert_eq!(times, ["999 ns", "1.00 µs", "1.00 ms", "2.50 s"]);
    }

    #[test]
    fn a_share_is_written_as_it_was_given() {
        let again = ["0", "99.9", "7%", "100"].map(|text| percent(parse_share(text).unwrap()));
        assert_eq!(again, ["0%", "99.9%", "7%", "100%"]);
        assert!(
            ["101", "-1", "nan", ""]
                .iter()
                .all(|bad| parse_share(bad).is_err())
        );
    }
}
