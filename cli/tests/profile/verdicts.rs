//! Each verdict, on a program that was written to deserve it.

use serde_json::Value;

use crate::common::{Finished, read_text};
use crate::subject::*;

#[track_caller]
fn finding(subject: &Subject, scenario: &str, cause: &str) -> (Finished, Value) {
    let (finished, report) = subject.profile_with(&["--html", "page.html"], scenario);
    let [finding] = items(&report["verdict"]["findings"]) else {
        panic!("not one finding: {}", finished.stderr);
    };
    assert_eq!(finding["cause"], cause, "{}", finished.stderr);
    assert!(
        finished
            .stderr
            .lines()
            .nth(2)
            .unwrap()
            .starts_with("Locks matter here")
    );
    let page = read_text(subject.scratch.path("page.html"));
    for text in ["evidence", "next_step"].map(|field| finding[field].as_str().unwrap()) {
        assert!(finished.stderr.contains(text) && page.contains(text));
    }
    (finished, finding.clone())
}

#[track_caller]
fn assert_blames(finding: &Value, function: &str) {
    assert!(
        finding["evidence"].as_str().unwrap().contains(function),
        "{finding:#}"
    );
}

#[test]
fn long_holds_name_the_holder_and_promise_nothing_of_another_lock() {
    let subject = Subject::new("kinds.c", OPTIMISED);
    for (scenario, holder) in [
        ("rare_long_holds", "hoard"),
        ("among_idlers", "hoard"),
        ("writer_behind_writer", "keep_to_write"),
    ] {
        let (finished, finding) = finding(&subject, scenario, "long_holds");
        assert_blames(&finding, holder);
        assert!(
            !finished
                .complains("No other lock will help")
                .stderr
                .contains("lockwork compare")
        );
    }
}

#[test]
fn short_holds_get_the_line_that_compares_locks() {
    let subject = Subject::new("kinds.c", OPTIMISED);
    let line = format!(
        "lockwork compare -- {} short_holds\n",
        subject.program.display()
    );
    finding(&subject, "short_holds", "short_holds")
        .0
        .complains(&line);
}

#[test]
fn readers_and_writers_are_told_apart() {
    let subject = Subject::new("kinds.c", OPTIMISED);
    let (_, readers) = finding(&subject, "reader_behind_writer", "readers_behind_writer");
    assert_blames(&readers, "keep_to_write");
    let (_, writers) = finding(&subject, "writer_behind_reader", "writers_behind_readers");
    assert_blames(&writers, "keep_to_read");
}

#[test]
fn a_holder_in_another_process_is_not_guessed_at() {
    let subject = Subject::new("kinds.c", OPTIMISED);
    assert!(finding(&subject, "held_elsewhere", "unseen_holder").1["holder"].is_null());
}

#[test]
fn a_little_waiting_does_not_matter() {
    let (finished, report) = Subject::new("kinds.c", OPTIMISED).profile("mostly_idle");
    let verdict = &report["verdict"];
    assert_eq!(verdict["matters"], false);
    assert!(number(&verdict["thread_time_ns"]) >= 50 * MILLISECOND);
    assert!(items(&verdict["findings"]).is_empty());
    let share =
        number(&report["totals"]["wait_ns"]) as f64 / number(&verdict["thread_time_ns"]) as f64;
    assert!(share > 0.0 && (verdict["wait_share"].as_f64().unwrap() - share).abs() < 1e-9);
    finished.complains("do not matter");
}
