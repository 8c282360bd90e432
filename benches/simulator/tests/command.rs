//! The whole simulator, on real machine code. `liblockwork.so` must be beside it.

use std::process::{Command, Output};
use std::{fs, thread};

use serde_json::Value;

/// Where `make simulator` leaves it.
const SIMULATOR: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/../release/simulator");

fn simulator(arguments: &str) -> Output {
    let mut command = Command::new(SIMULATOR);
    command.args(arguments.split(' '));
    command.current_dir(env!("CARGO_TARGET_TMPDIR"));
    command.output().unwrap()
}

/// The JSON rows of a `run`.
fn run(arguments: &str) -> Vec<Value> {
    let file = format!("{}.json", thread::current().name().unwrap());
    let output = simulator(&format!("run {arguments} --json {file}"));
    assert!(output.status.success(), "{output:?}");
    let json = fs::read(format!("{}/{file}", env!("CARGO_TARGET_TMPDIR"))).unwrap();
    let json: Value = serde_json::from_slice(&json).unwrap();
    json["results"].as_array().unwrap().clone()
}

fn refusal(arguments: &str) -> String {
    let output = simulator(arguments);
    assert!(!output.status.success() && output.stdout.is_empty());
    String::from_utf8(output.stderr).unwrap()
}

#[track_caller]
fn assert_near(row: &Value, field: &str, expected: f64) {
    let ratio = row[field].as_f64().unwrap() / expected;
    assert!(
        (0.97..1.03).contains(&ratio),
        "{field} is not {expected}: {row}"
    );
}

#[test]
fn a_thread_alone_takes_as_long_as_its_work() {
    for row in run("--lock pthread,adaptive,mcs --shape 1:1000:1000 --ms 2") {
        assert_near(&row, "rate", 0.5);
        assert_near(&row, "cpus", 1.0);
        assert_eq!(row["transfers"], 0.0);
    }
}

#[test]
fn a_ticket_lock_serves_long_holds_in_turn() {
    // A turn is a hold of 50 µs, and a waiter sits through three.
    let row = &run("--machine mesh --lock ck-ticket --shape 4:50000:0 --ms 10")[0];
    assert_near(row, "rate", 0.02);
    assert_near(row, "longest_wait_us", 150.0);
    assert_near(row, "cpus", 4.0);
    // The holder writes the data and the number served, and draws a ticket. The next reads the data.
    // The three others read the lock's line after the release, and two of them again after the draw.
    let transfers = row["transfers"].as_f64().unwrap();
    assert!((7.0..=10.0).contains(&transfers), "{row}");
}

#[test]
fn readers_overlap_only_under_a_read_write_lock() {
    let rows = run("--machine mesh --lock pthread-rw,ck-mcs --shape 4:50000:0:1:1000 --ms 5");
    assert_near(&rows[0], "rate", 0.08);
    assert_near(&rows[1], "rate", 0.02);
}

#[test]
fn a_queue_runs_at_the_pace_of_its_one_consumer() {
    for row in run("--shape queue:4:1:8:200000 --ms 200") {
        assert_near(&row, "rate", 0.005);
    }
}

#[test]
fn a_barrier_waits_for_the_slowest() {
    // The longest of three times that are spread evenly from 0.5 to 1.5 ms is 1.25 ms on average.
    for row in run("--shape barrier:3:1000000 --ms 500") {
        assert_near(&row, "rate", 1.0 / 1250.0);
    }
}

#[test]
fn a_trial_repeats_exactly() {
    let arguments = "--lock pthread,mcs --shape 8:100:500 --ms 0.2";
    assert_eq!(run(arguments), run(arguments));
}

#[test]
fn a_lock_that_excludes_nobody_is_caught() {
    let error = refusal("run --lock none --shape 4:100:100 --ms 0.1");
    assert!(error.contains("did not keep the threads apart"), "{error}");
}

#[test]
fn bad_input_is_named() {
    for (arguments, expected) in [
        ("--lock msc", "no lock `msc`"),
        ("--lock mcs/fast", "no lock `mcs/fast`"),
        ("--lock nsync --shape barrier:2:0", "condition variables"),
        ("--shape 0:1:1", "THREADS must be"),
        ("--machine abacus", "abacus"),
        ("--ms 0", "from 0.001"),
        ("--library missing.so", "cannot load missing.so"),
        ("--json missing/out.json", "cannot write missing/out.json"),
    ] {
        let error = refusal(&format!("run {arguments}"));
        assert!(error.contains(expected), "{error}");
    }
}
