//! `--timeline`.

use serde_json::Value;

use crate::common::read_json;
use crate::subject::*;

fn trace(subject: &Subject, scenario: &str) -> Value {
    crate::common::run(&mut subject.command(&["--timeline", "trace.json"], scenario));
    read_json(subject.scratch.path("trace.json"))
}

/// The beginning and the end of a slice, in microseconds.
fn span(event: &Value) -> (f64, f64) {
    let [began, time] = ["ts", "dur"].map(|field| event[field].as_f64().unwrap());
    (began, began + time)
}

#[track_caller]
fn longest<'a>(trace: &'a Value, name: &str) -> &'a Value {
    let named = items(&trace["traceEvents"])
        .iter()
        .filter(|event| event["name"] == name);
    let longest = named.max_by_key(|event| event["dur"].as_f64().unwrap() as u64);
    longest.unwrap_or_else(|| panic!("no {name:?}"))
}

#[test]
fn a_wait_lies_beside_the_hold_that_caused_it() {
    let check = |trace: Value, wait: &str, hold: &str, holder: &str| {
        let (wait, hold) = (longest(&trace, wait), longest(&trace, hold));
        assert!(wait["pid"] == hold["pid"] && wait["tid"] != hold["tid"]);
        assert!(hold["args"]["in"].as_str().unwrap().starts_with(holder));
        let (wait, hold) = (span(wait), span(hold));
        assert!(hold.0 <= wait.0 && wait.0 + 100e3 <= hold.1 && hold.1 <= wait.1 + 0.01);
    };
    let finished = trace(&Subject::new("kinds.c", OPTIMISED), "writer_behind_reader");
    check(
        finished,
        "wait to write: table",
        "hold to read: table",
        "keep_to_read",
    );
    let killed = trace(&Subject::new("hangs.c", OPTIMISED), "killed_waiting");
    check(killed, "wait: alpha", "hold: alpha", "hoard");
}

#[test]
fn a_stall_is_kept_however_many_brief_waits_follow() {
    let subject = Subject::new("kinds.c", OPTIMISED);
    let trace = trace(&subject, "stall_then_noise");
    let (began, ended) = span(longest(&trace, "wait to read: table"));
    assert!(ended - began >= 100e3);
    assert!(number(&trace["otherData"]["spans_left_out"]) > 0);
    assert!(
        subject.report()["notes"][0]
            .as_str()
            .unwrap()
            .starts_with("The timeline has")
    );
}
