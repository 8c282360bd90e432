//! Read-write locks and spin locks.

use crate::subject::*;

#[test]
fn reads_and_writes_are_counted_apart_and_calls_answer_as_before() {
    let subject = Subject::new("kinds.c", OPTIMISED);
    for lock in ["pthread", "adaptive"] {
        let (_, report) = subject.profile_with(&["--lock", lock], "answers");
        let (table, spinner) = (named(&report, "table"), named(&report, "spinner"));
        assert_eq!([&table["type"], &spinner["type"]], ["rwlock", "spinlock"]);
        assert_eq!(
            [&table["reads"], &table["writes"], table].map(counts),
            [[21, 1, 1], [1, 1, 2], [22, 2, 3]]
        );
        assert_eq!(counts(spinner), [2, 0, 1]);
        assert_eq!(report["totals"]["acquisitions"], 24);
        assert_waits_add_up(table);

        let (_, report) = subject.profile_with(&["--lock", lock], "hammer");
        let table = named(&report, "table");
        assert_eq!(
            [&table["reads"], &table["writes"]].map(|it| counts(it)[0]),
            [72_000, 8_000]
        );
        assert_eq!(counts(named(&report, "spinner"))[0], 80_000);
    }
}

#[test]
fn a_profiled_reader_does_not_pass_a_waiting_writer() {
    let subject = Subject::new("kinds.c", OPTIMISED);
    let options = ["--lock", "adaptive"];
    let (_, report) = subject.profile_with(&options, "reader_behind_waiting_writer");
    assert_eq!(counts(&named(&report, "table")["reads"])[0], 2);
}

#[test]
fn who_waited_for_whom() {
    let subject = Subject::new("kinds.c", OPTIMISED);
    for (scenario, waiter, holder) in [
        ("reader_behind_writer", "read", "write"),
        ("writer_behind_reader", "write", "read"),
        ("writer_behind_writer", "write", "write"),
    ] {
        let (finished, report) = subject.profile(scenario);
        let table = named(&report, "table");
        let (waiters, holders) = (&table["waiters"][0], &table["holders"][0]);
        assert_eq!([&waiters["access"], &holders["access"]], [waiter, holder]);
        assert_eq!(functions(&waiters["stack"])[0], format!("pass_to_{waiter}"));
        assert_eq!(
            functions(&holders["taken_at"]),
            [format!("keep_to_{holder}")]
        );
        let waited = match waiter {
            "read" => &table["reads"]["wait"]["total_ns"],
            _ => &table["writes"][format!("behind_{}ers_ns", holder.trim_end_matches('e'))],
        };
        assert_eq!(waited, &report["totals"]["wait_ns"]);
        assert!((100 * MILLISECOND..=printed(&finished)[0]).contains(&number(waited)));
    }
}
