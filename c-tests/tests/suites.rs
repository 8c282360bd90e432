//! Runs every C case under every variant that it applies to, each in a process of its own and
//! under the name `SUITE::TOPIC/CASE::VARIANT`.

use std::process::ExitCode;
use std::sync::{Arc, OnceLock};
use std::thread;

use anyhow::{Context, Result, bail};
use libtest_mimic::{Arguments, Completion, Trial};
use lockwork_c_tests::suite::{self, Case, SUITES, Suite};
use lockwork_c_tests::variant::{self, Variant};
use lockwork_c_tests::watchdog;

/// The exit status of the harness's `skip`.
const SKIPPED: i32 = 77;

struct Test {
    suite: &'static Suite,
    case: Case,
    /// Whether the case also runs without the drop-in.
    has_oracle: bool,
    oracle: OnceLock<Result<Outcome>>,
}

enum Outcome {
    Observed(String),
    Skipped(String),
}

impl Test {
    fn run(&self, variant: Variant, cpu_groups: &str) -> Result<Outcome> {
        let mut command = self.suite.command(&self.case, variant)?;
        command.env("LOCKWORK_CPU_GROUPS", cpu_groups);
        let outcome = watchdog::run(&mut command).and_then(|finished| {
            Ok(match finished.status.code() {
                Some(SKIPPED) => Outcome::Skipped(finished.stderr),
                _ => Outcome::Observed(finished.quiet_success()?),
            })
        });
        outcome.with_context(|| format!("{command:?}\n"))
    }

    fn judge(&self, variant: Variant, cpu_groups: &str) -> Result<Completion> {
        if let Some(reason) = &self.case.obstacle {
            return Ok(Completion::ignored_with(reason));
        }
        let observed = match self.run(variant, cpu_groups)? {
            Outcome::Skipped(reason) => return Ok(Completion::ignored_with(reason)),
            Outcome::Observed(observed) => observed,
        };
        // A case that only asserts has glibc's verdict in its own `glibc` variant.
        if self.has_oracle && !observed.is_empty() {
            match self.oracle.get_or_init(|| self.run(Variant::Glibc, "")) {
                Ok(Outcome::Observed(expected)) => compare(&observed, expected)?,
                Ok(Outcome::Skipped(reason)) => return Ok(Completion::ignored_with(reason)),
                Err(error) => bail!("without the drop-in: {error:#}"),
            }
        } else if !observed.is_empty() {
            bail!("unexpected output:\n{observed}");
        }
        Ok(Completion::Completed)
    }
}

fn compare(observed: &str, expected: &str) -> Result<()> {
    let lines = |text| str::lines(text).chain(["(the end)"]);
    let mut pairs = lines(observed).zip(lines(expected)).enumerate();
    match pairs.find(|(_, (ours, glibcs))| ours != glibcs) {
        Some((index, (ours, glibcs))) => {
            bail!(
                "observation {}: `{ours}`, but glibc gives `{glibcs}`",
                index + 1
            )
        }
        None => Ok(()),
    }
}

fn main() -> Result<ExitCode> {
    let mut arguments = Arguments::from_args();
    // Cases spend much of their time asleep.
    let processors = thread::available_parallelism()?.get();
    arguments.test_threads.get_or_insert(2 * processors);
    let only = variant::chosen_kind()?;
    let is_wanted = |it: &Variant| only.is_none_or(|kind| kind.name() == it.lock_name());
    suite::build_all()?;

    let mut trials = Vec::new();
    for suite in SUITES {
        for case in suite.cases()? {
            let variants = suite.variants(&case);
            let test = Arc::new(Test {
                suite,
                case,
                has_oracle: variants.contains(&Variant::Glibc),
                oracle: OnceLock::new(),
            });
            for variant in variants.into_iter().filter(is_wanted) {
                for (suffix, cpu_groups) in variant.cpu_groups() {
                    let (test, case) = (Arc::clone(&test), &test.case.name);
                    let name = format!("{}::{case}::{}{suffix}", suite.name, variant.name());
                    trials.push(Trial::ignorable_test(name, move || {
                        (test.judge(variant, &cpu_groups)).map_err(|it| format!("{it:#}").into())
                    }));
                }
            }
        }
    }
    Ok(libtest_mimic::run(&arguments, trials).exit_code())
}
