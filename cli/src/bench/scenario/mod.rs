//! Staged situations, each with its own threads, work and figures.

mod classic;
mod figure;
mod inversion;

use anyhow::Result;
use clap::builder::{PossibleValue, PossibleValuesParser};
use lockwork::Kind;
use lockwork_harness::{HandOff, Rough, Trial};

use self::classic::Classic;
use self::figure::Figure;
use super::contender::Contender;
use super::grid::Grid;
use super::runner::Runner;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scenario {
    Classic(Classic),
    Rough(Rough),
    HandOff(HandOff),
    WriterBehindReaders,
    ReaderBehindWriters,
}

/// What a scenario measured.
pub struct Lesson {
    pub scenario: Scenario,
    pub lineup: Vec<Contender>,
    /// The first one makes the scenario's point. There are none if it was skipped.
    pub figures: Vec<Figure>,
    pub skipped: Option<&'static str>,
}

impl Scenario {
    fn all() -> impl Iterator<Item = Self> {
        (Classic::ALL.map(Self::Classic).into_iter())
            .chain(Rough::ALL.map(Self::Rough))
            .chain(HandOff::ALL.map(Self::HandOff))
            .chain([Self::WriterBehindReaders, Self::ReaderBehindWriters])
    }

    /// Accepts the name of a scenario, or of a group of them.
    pub fn parser() -> PossibleValuesParser {
        let mut values = Vec::new();
        for group in Vec::from_iter(Self::all()).chunk_by(|a, b| a.group() == b.group()) {
            let help = format!("The next {} together", group.len());
            values.push(PossibleValue::new(group[0].group()).help(help));
            values.extend(
                group
                    .iter()
                    .map(|s| PossibleValue::new(s.name()).help(s.about())),
            );
        }
        PossibleValuesParser::new(values)
    }

    /// The scenarios that `names` stand for; with no name, all of them.
    pub fn named(names: &[String]) -> Vec<Self> {
        if names.is_empty() {
            return Self::all().collect();
        }
        let is = |name: &str, scenario: &Self| name == scenario.name() || name == scenario.group();
        (names.iter())
            .flat_map(|name| Self::all().filter(move |scenario| is(name, scenario)))
            .collect()
    }

    fn group(self) -> &'static str {
        match self {
            Self::Classic(_) => "classic",
            Self::Rough(_) => "rough",
            Self::HandOff(_) => "hand-offs",
            Self::WriterBehindReaders | Self::ReaderBehindWriters => "read-write",
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Classic(classic) => classic.name(),
            Self::Rough(program) => program.name(),
            Self::HandOff(program) => program.name,
            Self::WriterBehindReaders => "writer-behind-readers",
            Self::ReaderBehindWriters => "reader-behind-writers",
        }
    }

    fn about(self) -> &'static str {
        match self {
            Self::Classic(classic) => classic.about(),
            Self::Rough(program) => program.about(),
            Self::HandOff(program) => program.about,
            Self::WriterBehindReaders => {
                "A visitor asks to write, behind eight readers whose holds of 1 ms overlap"
            }
            Self::ReaderBehindWriters => {
                "A visitor asks to read, behind eight writers who each hold the lock for 1 ms"
            }
        }
    }

    /// What is staged.
    pub fn story(self) -> String {
        match self {
            Self::Classic(classic) => classic.story().to_owned(),
            _ => format!("{}.", self.about()),
        }
    }

    /// The kinds that it has unless the user names others.
    pub fn kinds(self) -> &'static [Kind] {
        match self {
            Self::Classic(classic) => classic.kinds(),
            _ => &[Kind::Adaptive],
        }
    }

    /// The contenders that it makes of a line-up of mutexes.
    pub fn cast(self, mutexes: Vec<Contender>) -> Vec<Contender> {
        match self {
            Self::Classic(_) => mutexes,
            Self::Rough(_) | Self::HandOff(_) => Contender::with_drop_in(mutexes),
            Self::WriterBehindReaders | Self::ReaderBehindWriters => Contender::READ_WRITE.to_vec(),
        }
    }

    pub fn run(self, runner: &Runner, lineup: Vec<Contender>) -> Result<Lesson> {
        let skipped = match self {
            Self::Classic(classic) => classic.obstacle()?,
            _ => None,
        };
        let figures = if skipped.is_some() {
            runner.bar.inc((lineup.len() * runner.rounds) as u64);
            Vec::new()
        } else {
            self.measure(runner, &lineup)?
        };
        Ok(Lesson {
            scenario: self,
            lineup,
            figures,
            skipped,
        })
    }

    fn measure(self, runner: &Runner, lineup: &[Contender]) -> Result<Vec<Figure>> {
        let (name, duration) = (self.name(), runner.duration);
        let summarise = |trial: Trial| runner.summarise(name, lineup, |lock| trial.run(lock));
        Ok(match self {
            Self::Classic(classic) => classic.measure(runner, lineup)?,
            Self::Rough(program) => {
                let results = summarise(program.trial(program.shape(), duration))?;
                let rate = figure::throughput(&results);
                let ratio = rate.ratio("ratio");
                let mut figures = vec![rate, ratio, figure::cores(&results)];
                figures.extend((program == Rough::TimedLocks).then(|| figure::timed_out(&results)));
                figures
            }
            Self::HandOff(program) => {
                let sample = |lock: &_| program.run(lock, runner.machine, duration);
                let results = runner.summarise(name, lineup, sample)?;
                let rate = figure::throughput(&results).headed("items or rounds a second");
                let cost = figure::cpu_per_item(&results);
                let (ratio, cpu_ratio) = (rate.ratio("ratio"), cost.ratio("cpu_ratio"));
                let mut figures = vec![rate, ratio, cost, cpu_ratio, figure::cores(&results)];
                if program.is_paced() {
                    figures.rotate_left(2);
                }
                figures
            }
            Self::WriterBehindReaders => {
                figure::visitor(&summarise(Trial::writer_behind_readers(duration))?)
            }
            Self::ReaderBehindWriters => {
                figure::visitor(&summarise(Trial::reader_behind_writers(duration))?)
            }
        })
    }
}

impl Lesson {
    pub fn grid(&self) -> Grid {
        let headings = self.figures.iter().map(|figure| figure.heading);
        let mut grid = Grid::new(["lock"].into_iter().chain(headings), 1);
        for (index, contender) in self.lineup.iter().enumerate() {
            let cells = self.figures.iter().map(|figure| figure.text(index));
            grid.row([contender.to_string()].into_iter().chain(cells));
        }
        grid
    }
}
