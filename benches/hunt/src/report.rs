//! What the hunt prints.

use std::fmt::{self, Display};

use lockwork_harness::format::{figure, nanoseconds};
use lockwork_harness::geometric_mean;

use crate::judge::{Comparison, Finding, Outcome, Side};
use crate::program::Program;
use crate::venue::Figures;

/// Room for the longest description of a role.
const LABEL_WIDTH: usize = 62;
const FINDINGS: [(Finding, &str); 4] = [
    (Finding::Cliff, "cliff"),
    (Finding::Waste, "waste"),
    (Finding::Hang, "hang"),
    (Finding::Crash, "crash"),
];

/// A program, and what came of it.
pub struct Entry<'a> {
    pub program: &'a Program,
    pub outcome: Outcome,
}

impl Entry<'_> {
    pub fn finding(&self) -> Option<Finding> {
        self.outcome.finding(self.program)
    }

    fn table(&self, out: &mut fmt::Formatter, comparison: &Comparison) -> fmt::Result {
        let Comparison {
            stage,
            glibc,
            drop_in,
        } = comparison;
        let mut line = |label: &str, [glibc, drop_in, ratio]: [String; 3]| {
            writeln!(
                out,
                "  {label:LABEL_WIDTH$} {glibc:>12} {drop_in:>12} {ratio:>10}"
            )
        };
        let cells = |cell: &dyn Fn(&Figures) -> String, ratio: f64| {
            [cell(glibc), cell(drop_in), format!("{}x", figure(ratio))]
        };
        let span = nanoseconds(stage.span.as_nanos() as u64);
        let label = format!("{} × {span}", stage.pairs);
        line(&label, ["glibc", "drop-in", "ratio"].map(String::from))?;

        let seconds = stage.span.as_secs_f64();
        for (index, role) in self.program.roles.iter().enumerate() {
            let rate = |side: &Figures| format!("{}/s", figure(side.turns[index] / seconds));
            line(&role.to_string(), cells(&rate, comparison.gain(index)))?;
        }
        let cpus = |side: &Figures| figure(side.cpus);
        line("CPUs", cells(&cpus, drop_in.cpus / glibc.cpus))?;
        let Some(goal) = self.program.goal else {
            return Ok(());
        };
        let cost = |side: &Figures| match side.turns[goal.role] {
            0.0 => "no turns".into(),
            turns => nanoseconds((side.cpus * seconds / turns * 1e9) as u64),
        };
        line("CPU time a turn", cells(&cost, comparison.cost(goal.role)))
    }
}

impl Display for Entry<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let program = self.program;
        let finding = FINDINGS.iter().find(|&&(f, _)| Some(f) == self.finding());
        let verdict = finding.map_or("ok", |(_, word)| word);
        write!(out, "{verdict} {}: ", program.name)?;
        match &self.outcome {
            Outcome::Compared(comparison) => {
                let score = figure(comparison.score(program));
                writeln!(out, "score {score}; {}", program.setting())?;
                self.table(out, comparison)
            }
            Outcome::Failed(Side::Glibc, why) => writeln!(out, "{program}\n  on glibc, {why}"),
            Outcome::Failed(_, why) => writeln!(out, "{program}\n  under the drop-in, {why}"),
        }
    }
}

/// The count of each finding, the mean score, and the worst and the best program.
pub fn summary(entries: &[Entry]) -> String {
    let counts = FINDINGS.map(|(finding, word)| {
        let found = entries.iter().filter(|e| e.finding() == Some(finding));
        let names = Vec::from_iter(found.map(|entry| &*entry.program.name));
        match names.len() {
            0 => format!("{word} 0"),
            count => format!("{word} {count} ({})", names.join(",")),
        }
    });
    let mut text = format!("programs {}: {}", entries.len(), counts.join(", "));

    let mut scored: Vec<_> = (entries.iter())
        .filter_map(|entry| Some((entry.outcome.score(entry.program)?, entry.program)))
        .collect();
    scored.sort_by(|(one, _), (other, _)| one.total_cmp(other));
    if let (Some(worst), Some(best)) = (scored.first(), scored.last()) {
        let mean = geometric_mean(scored.iter().map(|&(score, _)| score));
        text += &format!("\nmean score {}", figure(mean));
        for (word, &(score, program)) in [("worst", worst), ("best", best)] {
            text += &format!(
                "\n{word} {}: score {}; {program}",
                program.name,
                figure(score)
            );
        }
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::named;
    use crate::venue::{Failure, Stage};

    /// Against 95 turns of each role on half a CPU, in 100 ms.
    fn entry(program: &Program, turns: f64, cpus: f64) -> Entry<'_> {
        let figures = |turns, cpus| Figures {
            cpus,
            turns: vec![turns; program.roles.len()],
        };
        let outcome = Outcome::Compared(Comparison {
            stage: Stage::new(100_000, 7),
            glibc: figures(95.0, 0.5),
            drop_in: figures(turns, cpus),
        });
        Entry { program, outcome }
    }

    #[test]
    fn an_entry_has_both_sides_rates_and_cpu_time() {
        let [.., holder_does_io] = named::all();
        let text = entry(&holder_does_io, 45.0, 1.0).to_string();
        let words = |line: &str| Vec::from_iter(line.split_whitespace()).join(" ");
        let expected = [
            "cliff holder_does_io: score 0.500; 1 mutex",
            "7 × 100 ms glibc drop-in ratio",
            "2 lock (in 20.0 µs asleep, out 1.00 µs) 950/s 450/s 0.500x",
            "CPUs 0.500 1.00 2.00x",
            "CPU time a turn 526 µs 2.22 ms 4.00x",
        ];
        assert_eq!(Vec::from_iter(text.lines().map(words)), expected);
    }

    #[test]
    fn the_summary_names_the_findings_and_the_extremes() {
        let [first, second, third, _] = &named::all();
        let hung = Entry {
            program: third,
            outcome: Outcome::Failed(Side::DropIn, Failure::Hang("stuck".into())),
        };
        let text = summary(&[entry(first, 195.0, 0.5), entry(second, 7.5, 0.5), hung]);
        let expected = [
            "programs 3: cliff 1 (polled_queue), waste 0, hang 1 (connections), crash 0",
            "mean score 0.500",
            "worst polled_queue: score 0.125; a queue of 16",
            "best light_user_beside_a_loop: score 2.00; 1 mutex",
        ];
        assert_eq!(text.lines().count(), expected.len());
        for (line, start) in text.lines().zip(expected) {
            assert!(line.starts_with(start), "{line}");
        }
    }
}
