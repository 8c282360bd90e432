//! The hunt itself: every chosen program, at every venue.

use std::path::Path;
use std::process::ExitCode;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc;
use std::time::Duration;
use std::{env, iter, thread};

use anyhow::Result;
use indicatif::ProgressBar;
use lockwork_harness::Steal;

use crate::child::{self, Launcher};
use crate::judge::{Side, examine};
use crate::options::Options;
use crate::program::Program;
use crate::report::{Entry, summary};
use crate::venue::Venue;

/// Does what `options` ask. The status is 1 after a finding, and 2 if the hunt could not be made.
///
/// # Panics
///
/// If there is no venue.
pub fn run(options: &Options, venues: &[impl Venue]) -> ExitCode {
    match finds_anything(options, venues) {
        Ok(found) => u8::from(found).into(),
        Err(error) => {
            eprintln!("hunt: {error:#}");
            2.into()
        }
    }
}

fn finds_anything(options: &Options, venues: &[impl Venue]) -> Result<bool> {
    let programs = options.programs()?;
    if options.probe {
        child::probe();
    }
    if let Some(span) = options.play {
        child::play(
            &venues[0],
            programs[0],
            Duration::from_micros(span),
            options.pair,
        );
    }
    if options.list {
        (programs.iter()).for_each(|program| println!("{}: {program}", program.name));
        return Ok(false);
    }
    let (drop_in, mut found) = (options.drop_in()?, false);
    for venue in venues {
        let limit = options.limit.unwrap_or(venue.limit());
        let search = Search {
            options,
            drop_in: &drop_in,
            launcher: Launcher { venue, limit },
        };
        found |= search.finds_anything(&programs)?;
    }
    Ok(found)
}

struct Search<'a> {
    options: &'a Options,
    drop_in: &'a Path,
    launcher: Launcher<'a>,
}

impl Search<'_> {
    fn finds_anything(&self, programs: &[&Program]) -> Result<bool> {
        let (venue, options) = (self.launcher.venue, self.options);
        self.launcher.check(self.drop_in)?;
        println!(
            "== {}: {}{}\n",
            venue.title(),
            self.drop_in.display(),
            settings()
        );

        let (steal, bar) = (Steal::now(), ProgressBar::new(programs.len() as u64));
        let mut entries = Vec::new();
        let examined = in_order(
            programs,
            venue.jobs(),
            |program| self.examine(program),
            |entry| {
                let is_notable = entry.finding().is_some() || entry.program.goal.is_some();
                if is_notable || options.verbose || options.full {
                    bar.suspend(|| println!("{entry}"));
                }
                bar.inc(1);
                entries.push(entry);
            },
        );
        bar.finish_and_clear();
        examined?;

        println!("{}", summary(&entries));
        if venue.is_real() {
            println!("{}", Steal::now().since(steal));
        }
        println!();
        Ok(entries.iter().any(|entry| entry.finding().is_some()))
    }

    fn examine<'a>(&self, program: &'a Program) -> Result<Entry<'a>> {
        let stages = self.launcher.venue.stages();
        // A named program's figures are always printed, so they should be the best to be had.
        let first = match self.options.full || program.goal.is_some() {
            true => stages.len() - 1,
            false => 0,
        };
        let mut runs = [0, 0];
        let outcome = examine(program, &stages[first..], |side, stage| {
            runs[side as usize] += 1;
            let drop_in = (side == Side::DropIn).then_some(self.drop_in);
            self.launcher
                .run(program, stage.span, runs[side as usize], drop_in)
        })?;
        Ok(Entry { program, outcome })
    }
}

/// The variables that choose the drop-in's locks, each after a comma.
fn settings() -> String {
    let setting = |name| Some(format!(", {name}={}", env::var(name).ok()?));
    let names = ["LOCKWORK_LOCK", "LOCKWORK_WAIT", "LOCKWORK_RWLOCK"];
    names.into_iter().filter_map(setting).collect()
}

/// Does `work` on `jobs` items at a time, and gives the results to `accept` in the items' order,
/// each as soon as it can. The first error ends it.
fn in_order<Item: Copy + Sync, Done: Send>(
    items: &[Item],
    jobs: usize,
    work: impl Fn(Item) -> Result<Done> + Sync,
    mut accept: impl FnMut(Done),
) -> Result<()> {
    let (senders, receivers): (Vec<_>, Vec<_>) = items.iter().map(|_| mpsc::channel()).unzip();
    let next = AtomicUsize::new(0);
    let take = || iter::zip(items, &senders).nth(next.fetch_add(1, Relaxed));
    thread::scope(|scope| {
        for _ in 0..jobs.min(items.len()) {
            scope.spawn(|| {
                // After an error the receivers are gone.
                while take().is_some_and(|(&item, sender)| sender.send(work(item)).is_ok()) {}
            });
        }
        (receivers.into_iter()).try_for_each(|receiver| receiver.recv()?.map(&mut accept))
    })
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;

    use anyhow::ensure;

    use super::*;

    #[test]
    fn results_come_in_order_until_an_error() {
        // The first item ends only once the third has begun, and so after the second has ended.
        let (meeting, mut accepted) = (Barrier::new(2), Vec::new());
        let work = |item| {
            if item == 0 || item == 2 {
                meeting.wait();
            }
            ensure!(item != 3, "three");
            Ok(item)
        };
        let ended = in_order(&[0, 1, 2, 3, 4], 2, work, |item| accepted.push(item));
        assert_eq!(ended.unwrap_err().to_string(), "three");
        assert_eq!(accepted, [0, 1, 2]);
    }
}
