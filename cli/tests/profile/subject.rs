//! Profiling a fixture, and reading the report.

use std::path::PathBuf;
use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::common::{Finished, Scratch, read_json, run, start};

pub const OPTIMISED: &[&str] = &["-O2", "-g", "-fomit-frame-pointer"];
pub const MILLISECOND: u64 = 1_000_000;

/// A compiled fixture.
pub struct Subject {
    pub scratch: Scratch,
    pub program: PathBuf,
}

impl Subject {
    pub fn new(fixture: &str, flags: &[&str]) -> Self {
        let scratch = Scratch::new();
        let program = scratch.compile(&format!("profile/{fixture}"), flags);
        Self { scratch, program }
    }

    pub fn counts() -> Self {
        Self::new("counts.c", &["-O1", "-g", "-rdynamic", "-ldl"])
    }

    pub fn command(&self, options: &[&str], scenario: &str) -> Command {
        let mut command = self.scratch.lockwork();
        command
            .args(["profile", "--json", "report.json"])
            .args(options);
        command.arg("--").arg(&self.program).arg(scenario);
        command
    }

    pub fn report(&self) -> Value {
        read_json(self.scratch.path("report.json"))
    }

    #[track_caller]
    pub fn profile_with(&self, options: &[&str], scenario: &str) -> (Finished, Value) {
        (
            run(&mut self.command(options, scenario)).success(),
            self.report(),
        )
    }

    #[track_caller]
    pub fn profile(&self, scenario: &str) -> (Finished, Value) {
        self.profile_with(&[], scenario)
    }

    /// Waits for the report of a deadlock while the program hangs, and then presses Ctrl-C.
    pub fn deadlock(&self, options: &[&str], scenario: &str) -> (Finished, Vec<Value>) {
        let running = start(&mut self.command(options, scenario));
        running.wait_for_stderr("deadlock in process");
        running.signal_group(Signal::SIGINT);
        let finished = running.finish();
        let report = self.report();
        assert_eq!(items(&report["deadlocks"]).len(), 1, "{}", finished.stderr);
        (finished, items(&report["deadlocks"][0]["threads"]).to_vec())
    }
}

#[track_caller]
pub fn items(array: &Value) -> &[Value] {
    array.as_array().expect("an array")
}

#[track_caller]
pub fn number(value: &Value) -> u64 {
    value.as_u64().expect("a number")
}

/// The numbers on the first line that the program printed.
pub fn printed(finished: &Finished) -> Vec<u64> {
    let words = finished.stdout.lines().next().expect("a line").split(' ');
    words.map(|word| word.parse().expect("a number")).collect()
}

#[track_caller]
pub fn named<'a>(report: &'a Value, part: &str) -> &'a Value {
    let is_it = |mutex: &&Value| mutex["name"].as_str().unwrap().contains(part);
    let found = items(&report["mutexes"]).iter().find(is_it);
    found.unwrap_or_else(|| panic!("no mutex {part:?} in {report:#}"))
}

pub fn functions(stack: &Value) -> Vec<&str> {
    let frames = items(stack).iter();
    frames
        .filter_map(|frame| frame["function"].as_str())
        .collect()
}

pub fn counts(mutex: &Value) -> [u64; 3] {
    ["acquisitions", "contended", "failed_tries"].map(|field| number(&mutex[field]))
}

#[track_caller]
pub fn assert_waits_add_up(mutex: &Value) {
    let sum = |list: &Value, field| {
        items(list)
            .iter()
            .map(|item| number(&item[field]))
            .sum::<u64>()
    };
    assert_eq!(sum(&mutex["wait"]["histogram"], "count"), counts(mutex)[1]);
    assert_eq!(sum(&mutex["waiters"], "count"), counts(mutex)[1]);
    assert_eq!(
        sum(&mutex["waiters"], "wait_ns"),
        number(&mutex["wait"]["total_ns"])
    );
}

#[track_caller]
pub fn assert_planted_is_first(finished: &Finished, report: &Value, name: &str, caller: &str) {
    let [hot, decoy, ..] = items(&report["mutexes"]) else {
        panic!("two mutexes are missing from {report:#}");
    };
    assert_eq!(hot["name"], name, "{}", finished.stderr);
    assert_eq!(counts(hot)[0], 100);
    assert_eq!(counts(decoy), [200_000, 0, 0]);
    assert!(
        functions(&hot["waiters"][0]["stack"]).contains(&caller),
        "{hot:#}"
    );
    assert!(finished.stderr.contains(&format!("#1 {name}\n")));
    assert!(finished.stderr.contains(caller), "{}", finished.stderr);

    let (own, profiled) = (printed(finished)[0], number(&hot["wait"]["total_ns"]));
    assert!(
        own.abs_diff(profiled) <= own / 10,
        "{own} against {profiled}"
    );
}

/// Checks the report of a program that ran `plant` in `servers.c`, and printed the result.
#[track_caller]
pub fn assert_has_planted_wait(finished: &Finished, report: &Value) {
    let lock = &report["mutexes"][0];
    assert_eq!(lock["name"], "planted_lock", "{}", finished.stderr);
    assert_eq!(
        functions(&lock["waiters"][0]["stack"])[0],
        "wait_for_planted"
    );
    let possible = 20 * MILLISECOND..=printed(finished)[0];
    assert!(
        possible.contains(&number(&lock["wait"]["total_ns"])),
        "{lock:#}"
    );
}
