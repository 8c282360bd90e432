//! `lockwork compare`. The programs are scripts that act on `LOCKWORK_LOCK` and print a score, so
//! that no verdict here depends on how busy the machine is.

mod common;

use std::fs;
use std::process::Command;

use common::{Finished, Scratch, eventually, read_json, read_text, run, start};
use nix::sys::signal::Signal;
use serde_json::{Value, json};

/// With a time limit that even a stalled machine does not reach.
const BY_SCORE: &str = "--metric score=(.*) --timeout 50";

/// Compares a script that logs its lock to `log`, and then runs the `case` branches in `cases`.
fn compare(scratch: &Scratch, options: &str, cases: &str) -> Command {
    let log = "echo $LOCKWORK_LOCK >>log";
    let script = format!("#!/bin/bash\n{log}\ncase $LOCKWORK_LOCK in\n{cases}\nesac\n");
    scratch.script("program", script);
    let mut command = scratch.lockwork();
    command.args(["compare", "--json", "report.json"]);
    command.args(options.split_whitespace());
    command.args(["--", "./program"]);
    command
}

fn report(scratch: &Scratch) -> Value {
    read_json(scratch.path("report.json"))
}

/// One field of every row, best first.
fn column(report: &Value, field: &str) -> Value {
    let rows = report["results"].as_array().unwrap();
    rows.iter().map(|row| row[field].clone()).collect()
}

fn row<'a>(report: &'a Value, lock: &str) -> &'a Value {
    let mut rows = report["results"].as_array().unwrap().iter();
    rows.find(|row| row["lock"] == lock).unwrap()
}

fn log(scratch: &Scratch) -> Vec<String> {
    let log = read_text(scratch.path("log"));
    log.lines().map(str::to_owned).collect()
}

fn last_line(finished: &Finished) -> &str {
    finished.stdout.lines().last().unwrap().trim()
}

/// Asserts that the processes listed in the file `pids` have ended.
fn assert_all_ended(scratch: &Scratch, count: usize) {
    let pids = read_text(scratch.path("pids"));
    assert_eq!(pids.lines().count(), count);
    for pid in pids.lines() {
        let status = fs::read_to_string(format!("/proc/{pid}/status"));
        assert!(status.is_err() || status.unwrap().contains("State:\tZ"));
    }
}

#[test]
fn the_winner_is_named_with_a_line_that_works() {
    let scratch = Scratch::new();
    let options = format!("{BY_SCORE} --lock tas,mcs,clh --runs 3 --wait park");
    let cases = r#"mcs) echo score=200; echo "$LOCKWORK_WAIT [$1] [$2]";;
                   clh) echo score=150;; tas) echo score=99;; *) echo score=100;;"#;
    let mut command = compare(&scratch, &options, cases);
    let finished = run(command.args(["it's $HOME", "a\tb"])).success();

    let report = report(&scratch);
    assert_eq!(report["winner"], "mcs");
    let ranking = json!(["mcs", "clh", "pthread", "tas"]);
    assert_eq!(column(&report, "lock"), ranking);
    assert_eq!(row(&report, "mcs")["metric"]["mean"], 200.0);
    assert_eq!(report["winner_command"], last_line(&finished));
    run(scratch.command("bash").args(["-c", last_line(&finished)]))
        .success()
        .prints("score=200\npark [it's $HOME] [a\tb]");
    finished.prints("Winner: mcs, 2.00x");
}

#[test]
fn the_read_write_lock_reaches_every_kind_and_never_the_baseline() {
    let scratch = Scratch::new();
    let options = format!("{BY_SCORE} --lock pthread,mcs --rwlock adaptive --runs 2");
    let cases = "*) case $LOCKWORK_LOCK,$LOCKWORK_RWLOCK,${LD_PRELOAD:+swapped} in
                    pthread,pthread,) echo score=100;;
                    pthread,adaptive,swapped) echo score=300;;
                    mcs,adaptive,swapped) echo score=200;;
                    esac;;";
    let finished = run(&mut compare(&scratch, &options, cases)).success();

    let report = report(&scratch);
    assert_eq!(column(&report, "lock"), json!(["rwlock", "mcs", "pthread"]));
    assert_eq!(column(&report, "status"), json!(["ok", "ok", "ok"]));
    assert_eq!(report["rwlock"], "adaptive");
    run(scratch.command("bash").args(["-c", last_line(&finished)]))
        .success()
        .prints("score=300");
}

#[test]
fn without_rwlock_the_choice_is_left_to_the_drop_in() {
    let scratch = Scratch::new();
    let options = format!("{BY_SCORE} --lock pthread,adaptive --runs 1");
    let cases = "adaptive) [[ -v LOCKWORK_RWLOCK ]] || echo score=1;; *) echo score=1;;";
    run(compare(&scratch, &options, cases).env_remove("LOCKWORK_RWLOCK")).success();
    let report = report(&scratch);
    assert_eq!(column(&report, "status"), json!(["ok", "ok"]));
    assert_eq!(report["rwlock"], Value::Null);
}

#[test]
fn lower_can_be_better() {
    let scratch = Scratch::new();
    let options = format!("{BY_SCORE} --better lower --lock mcs,clh --runs 2");
    let cases = "mcs) echo score=200;; clh) echo score=50 >&2;; *) echo score=100;;";
    run(&mut compare(&scratch, &options, cases)).success();
    assert_eq!(report(&scratch)["winner"], "clh");
}

#[test]
fn a_small_or_noisy_gain_is_no_winner() {
    let scratch = Scratch::new();
    let options = format!("{BY_SCORE} --lock mcs,clh --runs 4");
    let cases = "mcs) echo score=102;;
                 clh) echo score=$((80 + $(grep -c clh log) % 2 * 120));;
                 *) echo score=100;;";
    run(&mut compare(&scratch, &options, cases))
        .success()
        .prints("no measurable difference");
    let report = report(&scratch);
    assert_eq!(report["winner"], Value::Null);
    assert_eq!(column(&report, "lock"), json!(["clh", "mcs", "pthread"]));
}

#[test]
fn every_kind_runs_once_a_round_after_a_warm_up() {
    let scratch = Scratch::new();
    let options = format!("{BY_SCORE} --runs 3");
    let cases = "pthread) [[ -z $LD_PRELOAD ]] && echo score=1;;
                 *) grep -q liblockwork_preload /proc/$$/maps && echo score=1;;";
    run(&mut compare(&scratch, &options, cases)).success();

    let mut locks: Vec<_> = lockwork::Kind::ALL.iter().map(|k| k.name()).collect();
    locks.push("pthread");
    locks.sort_unstable();
    let log = log(&scratch);
    assert_eq!(log[0], "pthread");
    let rounds: Vec<_> = log[1..].chunks(locks.len()).collect();
    assert_eq!(rounds.len(), 3);
    assert_ne!(rounds[1], rounds[2], "the order is shuffled");
    for round in rounds {
        let mut round = round.to_vec();
        round.sort_unstable();
        assert_eq!(round, locks);
    }
}

#[test]
fn wall_time_cpu_time_and_switches_are_the_programs() {
    let scratch = Scratch::new();
    let cases = "mcs) (ulimit -c 0 -t 1; while :; do :; done); true;;
                 *) for _ in {1..20}; do sleep 0.01; done;;";
    let options = "--lock mcs --runs 1 --timeout 50";
    run(&mut compare(&scratch, options, cases)).success();

    let report = report(&scratch);
    let mean = |lock, field: &str| row(&report, lock)[field]["mean"].as_f64().unwrap();
    assert!((0.0..=1.0).contains(&report["steal"].as_f64().unwrap()));
    assert!(mean("pthread", "wall_seconds") >= 0.2);
    assert!(mean("pthread", "context_switches") >= 20.0);
    assert!(mean("mcs", "cpu_seconds") >= 0.5);
    let speedup = row(&report, "mcs")["speedup"]["estimate"].as_f64().unwrap();
    let expected = mean("pthread", "wall_seconds") / mean("mcs", "wall_seconds");
    assert!((speedup - expected).abs() < 1e-9);
}

#[test]
fn a_kind_that_fails_is_marked_and_the_rest_go_on() {
    let scratch = Scratch::new();
    let options = format!("{BY_SCORE} --lock tas,ttas,clh,futex,mcs --runs 3");
    let cases = "tas) echo broken >&2; exit 3;; ttas) kill -KILL $$;; clh) ;;
                 futex) echo score=900; (($(grep -c futex log) < 3));;
                 mcs) echo score=200;; *) echo score=100;;";
    run(&mut compare(&scratch, &options, cases))
        .success()
        .prints("Under tas, the program exited with status 3: broken")
        .prints("Under ttas, the program was killed by SIGKILL")
        .prints("Under clh, the program printed nothing that matches");

    let report = report(&scratch);
    assert_eq!(report["winner"], "mcs");
    let statuses = json!(["ok", "ok", "failed", "failed", "failed", "failed"]);
    assert_eq!(column(&report, "status"), statuses);
    assert_eq!(log(&scratch).iter().filter(|l| *l == "tas").count(), 1);
}

#[test]
fn a_kind_that_overruns_is_ended_with_all_that_it_started() {
    let scratch = Scratch::new();
    let cases = "tas) trap '' TERM; echo $$ >>pids
                      sleep 100 & echo $! >>pids
                      set -m; sleep 100 & echo $! >>pids
                      wait;;";
    run(&mut compare(&scratch, "--lock tas,mcs --runs 2", cases))
        .success()
        .prints("Under tas, the program overran the time limit");
    let statuses = json!(["ok", "ok", "timeout"]);
    assert_eq!(column(&report(&scratch), "status"), statuses);
    assert_all_ended(&scratch, 3);
}

#[test]
fn what_a_run_leaves_behind_is_ended() {
    let scratch = Scratch::new();
    let cases = "*) sleep 100 & echo $! >>pids;;";
    run(&mut compare(&scratch, "--lock mcs --runs 1", cases)).success();
    assert_all_ended(&scratch, 3);
}

#[test]
fn a_hopeless_kind_is_dropped_early() {
    let scratch = Scratch::new();
    let options = format!("{BY_SCORE} --lock tas,mcs --runs 6");
    let cases = "tas) echo score=10;; *) echo score=100;;";
    run(&mut compare(&scratch, &options, cases)).success();
    let report = report(&scratch);
    let runs = |lock| row(&report, lock)["runs"].as_array().unwrap().len();
    assert_eq!([runs("pthread"), runs("mcs"), runs("tas")], [6, 6, 2]);
    assert_eq!(column(&report, "dropped"), json!([false, false, true]));
}

#[test]
fn with_all_runs_a_hopeless_kind_gets_an_interval() {
    let scratch = Scratch::new();
    let options = format!("{BY_SCORE} --lock tas --runs 4 --all-runs");
    let cases = "tas) echo score=10;; *) echo score=100;;";
    run(&mut compare(&scratch, &options, cases))
        .success()
        .prints("0.10 to 0.10     4  worse");
}

#[test]
fn failing_on_glibc_stops_at_once_and_keeps_the_old_report() {
    let failures = [
        ("", "echo no such table >&2; exit 1", "no such table"),
        ("", "echo FATAL on stdout; exit 1", "FATAL on stdout"),
        (BY_SCORE, "echo points=5", "points=5"),
        ("--timeout 0.2", "sleep 100", "overran the time limit"),
    ];
    for (options, program, complaint) in failures {
        let scratch = Scratch::new();
        fs::write(scratch.path("report.json"), "old").unwrap();
        run(&mut compare(&scratch, options, &format!("*) {program};;")))
            .exits(2)
            .complains("on glibc's own mutex")
            .complains(complaint);
        let log = fs::read_to_string(scratch.path("log")).unwrap_or_default();
        assert!(log.lines().count() <= 1, "{log}");
        assert_eq!(read_text(scratch.path("report.json")), "old");
    }
}

/// Branches for a program whose third run on `mcs` hangs.
const HANGS_IN_ROUND_3: &str = "
    mcs) if (($(grep -c mcs log) == 3)); then
             sleep 100 & echo $! >>pids; touch hanging; wait
         fi
         echo score=200;;
    *) echo score=100;;";

#[test]
fn ctrl_c_prints_what_is_known() {
    let scratch = Scratch::new();
    let options = format!("{BY_SCORE} --lock mcs --runs 50");
    let running = start(&mut compare(&scratch, &options, HANGS_IN_ROUND_3));
    assert!(eventually(|| scratch.path("hanging").exists()));
    running.signal_group(Signal::SIGINT);
    running.finish().exits(130).prints("Interrupted");

    let report = report(&scratch);
    assert_eq!(report["interrupted"], true);
    assert_eq!(column(&report, "status"), json!(["ok", "ok"]));
    assert_eq!(row(&report, "mcs")["runs"].as_array().unwrap().len(), 2);
    assert_all_ended(&scratch, 1);
}

#[test]
fn a_run_that_spans_a_suspension_is_made_again() {
    let scratch = Scratch::new();
    let cases = "mcs) if mkdir once; then kill -STOP $PPID; kill -CONT $PPID; fi;;";
    run(&mut compare(&scratch, "--lock mcs --runs 1", cases)).success();
    assert_eq!(log(&scratch), ["pthread", "pthread", "mcs", "mcs"]);
}

#[test]
fn the_metric_is_found_at_either_end_of_a_flood() {
    let scratch = Scratch::new();
    let options = format!("{BY_SCORE} --lock mcs --runs 1");
    let cases = "mcs) echo score=2; head -c 30M /dev/zero;;
                 *) head -c 30M /dev/zero; echo score=1;;";
    run(&mut compare(&scratch, &options, cases))
        .success()
        .prints("2.00x");
}

#[test]
fn bad_options_run_nothing() {
    let scratch = Scratch::new();
    for (options, complaint) in [
        ("--runs 0", "--runs"),
        ("--timeout 0", "above 0"),
        ("--timeout nan", "above 0"),
        ("--lock mcs,mc", "adaptive"),
        ("--rwlock mcs", "adaptive, pthread"),
        ("--metric (", "unclosed group"),
        ("--better lower", "--metric"),
        ("--html absent/page.html", "cannot write absent/page.html"),
        ("--html .", "cannot write ."),
    ] {
        run(&mut compare(&scratch, options, ""))
            .exits(2)
            .complains(complaint);
    }
    assert!(!scratch.path("log").exists() && !scratch.path("report.json").exists());
}

#[test]
fn the_page_stands_alone_and_keeps_text_as_text() {
    let scratch = Scratch::new();
    let options = format!("{BY_SCORE} --lock mcs,tas --runs 2 --html /dev/stderr");
    let cases = "tas) echo '<img src=x>' >&2; exit 1;; mcs) echo score=2;; *) echo score=1;;";
    let mut command = compare(&scratch, &options, cases);
    let page = run(command.arg("<script>")).success().stderr;
    for present in ["<svg", "Winner: mcs", "&lt;script&gt;", "&lt;img src=x&gt;"] {
        assert!(page.contains(present), "{present}");
    }
    for absent in ["<script", "<img", "<link", "NaN"] {
        assert!(!page.contains(absent), "{absent}");
    }
}
