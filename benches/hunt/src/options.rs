//! The command line, which the real hunt and the simulated one share.

use std::collections::HashSet;
use std::env;
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};

use crate::program::{Family, Program};
use crate::{named, random};

const DROP_IN: &str = "liblockwork_preload.so";
/// Stands for all the named programs.
const NAMED: &str = "named";
/// A range of more seeds than this would take days, and is probably a slip.
const MOST_SEEDS: u64 = 100_000;

#[derive(clap::Args)]
#[group(skip)]
pub struct Options {
    /// Seeds such as 147, ranges such as 1-200, and programs by name; `named` is all of those
    #[arg(value_delimiter = ',', default_values = [NAMED, "1-200"], value_parser = choice)]
    programs: Vec<Choice>,

    /// Keep only the programs that use these locks [default: all]
    #[arg(long, value_delimiter = ',', value_name = "LOCK")]
    uses: Vec<Family>,

    /// The build of the drop-in to run [default: the one built with this program]
    #[arg(long, value_name = "FILE")]
    drop_in: Option<PathBuf>,

    /// Print the figures of every program, and not only of the findings and the named ones
    #[arg(long)]
    pub(crate) verbose: bool,

    /// Give every program the longest runs, and print its figures
    #[arg(long)]
    pub(crate) full: bool,

    /// Describe the programs, and run nothing
    #[arg(long)]
    pub(crate) list: bool,

    /// The seconds after which a run has hung [default: 20 if real, 300 if simulated]
    #[arg(long, value_name = "SECONDS", value_parser = clap::value_parser!(u32).range(1..))]
    pub(crate) limit: Option<u32>,

    /// Run the first program in this process, for so many microseconds
    #[arg(long, hide = true)]
    pub(crate) play: Option<u64>,

    /// The number of that run
    #[arg(long, hide = true, default_value_t)]
    pub(crate) pair: u64,

    /// Tell which file provides the mutex
    #[arg(long, hide = true)]
    pub(crate) probe: bool,
}

/// The programs that one word stands for.
#[derive(Clone)]
struct Choice(Vec<Program>);

fn choice(word: &str) -> Result<Choice> {
    if word.starts_with(|first: char| first.is_ascii_digit()) {
        let (first, last) = word.split_once('-').unwrap_or((word, word));
        let (Ok(first), Ok(last)) = (first.parse::<u64>(), last.parse::<u64>()) else {
            bail!("expected a seed such as 147, or a range such as 1-200");
        };
        ensure!(first <= last, "the range ends before it begins");
        ensure!(
            last - first < MOST_SEEDS,
            "a range has {MOST_SEEDS} seeds at most"
        );
        return Ok(Choice((first..=last).map(random::program).collect()));
    }
    let mut programs = Vec::from(named::all());
    programs.retain(|program| word == NAMED || word == program.name);
    let names = named::all().map(|program| program.name).join(", ");
    ensure!(
        !programs.is_empty(),
        "expected a seed, a range of seeds, `{NAMED}`, or one of {names}"
    );
    Ok(Choice(programs))
}

impl Options {
    /// The chosen programs, each once. There is at least one.
    pub(crate) fn programs(&self) -> Result<Vec<&Program>> {
        let mut seen = HashSet::new();
        let programs: Vec<_> = (self.programs.iter())
            .flat_map(|Choice(programs)| programs)
            .filter(|program| self.uses.is_empty() || self.uses.contains(&program.family()))
            .filter(|program| seen.insert(&program.name))
            .collect();
        ensure!(!programs.is_empty(), "--uses leaves none of those programs");
        Ok(programs)
    }

    /// As an absolute path, since the loader would search for a bare name.
    pub(crate) fn drop_in(&self) -> Result<PathBuf> {
        if let Some(path) = &self.drop_in {
            return (path.canonicalize())
                .with_context(|| format!("cannot find {}", path.display()));
        }
        // Cargo puts an example one folder below the libraries.
        let program = env::current_exe()?;
        let mut places = (program.ancestors().skip(1).take(2)).map(|folder| folder.join(DROP_IN));
        let found = places.find(|path| path.exists());
        found.with_context(|| format!("cannot find {DROP_IN}; `make` builds it"))
    }
}

#[cfg(test)]
mod tests {
    use clap::{Args, Command, FromArgMatches};

    use super::*;

    fn parse(line: &str) -> Result<Options> {
        let command = Options::augment_args(Command::new("hunt").no_binary_name(true));
        let matches = command.try_get_matches_from(line.split_whitespace())?;
        Ok(Options::from_arg_matches(&matches)?)
    }

    fn names(line: &str) -> Result<Vec<String>> {
        let options = parse(line)?;
        let programs = options.programs()?;
        Ok(programs.iter().map(|each| each.name.clone()).collect())
    }

    #[test]
    fn seeds_ranges_and_names_mix_and_count_once() {
        let chosen = names("7,3-5 connections 4 7").unwrap();
        assert_eq!(chosen, ["7", "3", "4", "5", "connections"]);
        assert_eq!(names("").unwrap(), names("named 1-200").unwrap());
        assert_eq!(names("named").unwrap().len(), named::all().len());
    }

    #[test]
    fn each_program_uses_one_kind_of_lock() {
        let count = |uses| names(&format!("1-200 --uses {uses}")).unwrap().len();
        assert_eq!(count("mutex") + count("cond") + count("rwlock"), 200);
        assert_eq!(count("mutex,cond"), 200 - count("rwlock"));
        assert_eq!(names("46 connections --uses rwlock").unwrap(), ["46"]);
    }

    #[test]
    fn bad_input_is_named() {
        for (line, expected) in [
            ("5-3", "ends before it begins"),
            ("1-", "a range such as"),
            ("1..9", "a range such as"),
            ("99999999999999999999", "a seed such as"),
            ("0-18446744073709551615", "seeds at most"),
            ("connection", "polled_queue"),
            ("--uses spinlock", "rwlock"),
            ("named --uses cond", "leaves none"),
            ("--limit 0", "--limit"),
        ] {
            let error = names(line).unwrap_err().to_string();
            assert!(error.contains(expected), "{line}: {error}");
        }
        let missing = parse("--drop-in missing.so").unwrap().drop_in();
        assert_eq!(missing.unwrap_err().to_string(), "cannot find missing.so");
    }
}
