//! Programs whose waiters misbehave, and that glibc runs all the same.

use crate::subject::*;

#[test]
fn a_wait_that_a_handler_leaves_is_over() {
    let subject = Subject::new("abandoned.c", &["-O1"]);
    for scenario in ["jumped_from_lock", "jumped_and_locked_again"] {
        let (finished, report) = subject.profile(scenario);
        let lock = named(&report, "subject");
        let (waited, lived_on) = (number(&lock["wait"]["total_ns"]), printed(&finished)[0]);
        assert!(
            waited < number(&report["elapsed_ns"]) - lived_on / 2,
            "{lock:#}"
        );
        assert_eq!(lock["still_waiting"], 0);
    }
}
