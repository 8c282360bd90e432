//! Deadlocks, and waits that only look like them.

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::common::start;
use crate::subject::*;

#[test]
fn deadlocks_are_reported_while_the_program_hangs() {
    let subject = Subject::new("hangs.c", OPTIMISED);
    let cases = [
        ("one", "pthread", 1),
        ("two", "pthread", 2),
        ("three", "pthread", 3),
    ];
    for (scenario, lock, size) in cases.into_iter().chain([("two", "queue", 2)]) {
        let (finished, threads) = subject.deadlock(&["--lock", lock], scenario);
        assert_eq!(threads.len(), size);
        for (thread, next) in threads.iter().zip(threads.iter().cycle().skip(1)) {
            assert_eq!(thread["wants"], next["holds"]);
            assert_eq!(thread["name"], "diner");
            assert_eq!(functions(&thread["taken_at"]), ["take_own"]);
            assert_eq!(
                functions(&thread["stack"])[..2],
                ["take_neighbours", "diner"]
            );
        }
        for name in &["alpha", "beta", "delta"][..size] {
            assert!(finished.stderr.contains(&format!("holds {name}\n")));
            assert!(finished.stderr.contains(&format!("wants {name}\n")));
        }
    }
}

#[test]
fn a_deadlock_is_found_through_a_relock_and_among_too_many_mutexes() {
    let subject = Subject::new("hangs.c", OPTIMISED);
    let (finished, threads) = subject.deadlock(&[], "relock");
    assert_eq!(threads.len(), 2);
    finished.complains("in  sleep_holding_beta");
    assert_eq!(subject.deadlock(&[], "crowded").1.len(), 2);
}

#[test]
fn a_long_honest_wait_is_no_deadlock() {
    let subject = Subject::new("hangs.c", OPTIMISED);
    for scenario in ["honest", "handed_on"] {
        let (finished, report) = subject.profile(scenario);
        assert!(!finished.stderr.contains("deadlock"), "{}", finished.stderr);
        assert_eq!(counts(named(&report, "alpha"))[1], 1);
    }
}

#[test]
fn cycles_go_through_read_write_and_spin_locks() {
    let subject = Subject::new("hangs.c", OPTIMISED);
    let wants = |threads: &[Value]| {
        let each = threads
            .iter()
            .map(|it| format!("{} {}", it["wants"], it["wants_access"]));
        let mut wants: Vec<_> = each.map(|text| text.replace('"', "")).collect();
        wants.sort();
        wants
    };
    let (finished, threads) = subject.deadlock(&[], "behind_a_reader");
    assert_eq!(wants(&threads), ["alpha null", "table write"]);
    finished.complains("holds table to read\n");
    let (finished, threads) = subject.deadlock(&[], "reading_twice");
    assert_eq!(wants(&threads), ["table read", "table write"]);
    finished.complains("keeps readers from table by waiting to write");
    assert_eq!(
        wants(&subject.deadlock(&[], "spinning").1),
        ["alpha null", "spinner null"]
    );
}

#[test]
fn a_cycle_that_dissolves_as_the_program_ends_is_not_in_the_report() {
    let subject = Subject::new("hangs.c", OPTIMISED);
    for (scenario, news) in [
        ("moved_fiber", "deadlock in process"),
        ("semaphore", "cannot have alpha"),
    ] {
        let running = start(&mut subject.command(&[], scenario));
        running.wait_for_stderr(news);
        running.signal(Signal::SIGUSR1);
        let finished = running.finish().success();
        assert!(
            items(&subject.report()["deadlocks"]).is_empty(),
            "{}",
            finished.stderr
        );
        assert_eq!(
            finished.stderr.contains("deadlock"),
            scenario == "moved_fiber"
        );
    }
}
