//! The command, on programs whose libraries wrap pthread's calls.

mod common;

use std::path::Path;
use std::process::Command;

use common::{Finished, LOCKWORK, Scratch, read_json, run};
use serde_json::Value;

/// `c-tests/programs/wrapped.c`, linked with one of the wrappers of `wrapper.c`.
struct Wrapped {
    scratch: Scratch,
    library: String,
}

impl Wrapped {
    fn new(wrapper: &str, flags: &[&str]) -> Self {
        let scratch = Scratch::new();
        let source = |name| format!("../../../c-tests/programs/{name}.c");
        let library = scratch.compile(&source("wrapper"), &["-shared", "-fPIC", wrapper]);
        let library = library.display().to_string();
        let linked = ["-rdynamic", "-Wl,--no-as-needed", &library];
        scratch.compile(&source("wrapped"), &[&linked, flags].concat());
        Self { scratch, library }
    }

    /// Older sanitizers cannot place their shadow memory under a newer kernel's randomisation.
    fn run(&self, words: &[&str]) -> Finished {
        let mut command = self.scratch.command("setarch");
        run(command.arg("-R").args(words).arg("./wrapped")).success()
    }

    /// Runs a subcommand, under which the wrapper must see what it sees on glibc.
    fn under(&self, words: &[&str]) -> Finished {
        let finished = self.run(&[&[LOCKWORK], words, &["--"]].concat());
        assert_eq!(finished.stdout, self.run(&[]).stdout, "{words:?}");
        finished
    }

    fn profile(&self, lock: &str) -> Value {
        let finished = self.under(&["profile", "--lock", lock, "--json", "report.json"]);
        finished.complains(&self.library);
        read_json(self.scratch.path("report.json"))
    }
}

fn has_note(report: &Value, text: &str) -> bool {
    let notes = report["notes"].as_array().expect("a list");
    (notes.iter()).any(|note| note.as_str().is_some_and(|note| note.contains(text)))
}

fn lock<'a>(report: &'a Value, name: &str) -> Option<&'a Value> {
    let locks = report["mutexes"].as_array().expect("a list");
    locks.iter().find(|lock| lock["name"] == name)
}

#[test]
fn a_profile_names_the_wrapper_and_records_the_other_families() {
    for (wrapper, function, left_alone) in [
        ("-DMUTEX", "pthread_mutex_timedlock", "the_mutex"),
        ("-DBY_ALIAS", "pthread_mutex_lock", "the_mutex"),
        ("-DOWN_MUTEX", "mtx_lock", "the_mutex"),
        ("-DRWLOCK", "pthread_rwlock_rdlock", "the_rwlock"),
        ("-DSPIN", "pthread_spin_lock", "the_spin_lock"),
    ] {
        let wrapped = Wrapped::new(wrapper, &[]);
        for kind in ["pthread", "adaptive", "mcs"] {
            let report = wrapped.profile(kind);
            assert!(has_note(&report, function), "{report:#}");
            assert!(has_note(&report, &wrapped.library), "{report:#}");
            assert_ne!(report["verdict"]["matters"], false, "{report:#}");
            for name in ["the_mutex", "the_rwlock", "the_spin_lock"] {
                let is_recorded = lock(&report, name).is_some();
                assert_eq!(is_recorded, name != left_alone, "{name}: {report:#}");
            }
        }
    }
}

#[test]
fn a_wrapped_condition_wait_counts_as_one_acquisition() {
    for (wrapper, function) in [
        ("-DCOND", "pthread_cond_wait"),
        ("-DOWN_COND", "pthread_cond_wait"),
        ("-DC11", "cnd_timedwait"),
    ] {
        let wrapped = Wrapped::new(wrapper, &[]);
        for kind in ["pthread", "adaptive", "mcs"] {
            let report = wrapped.profile(kind);
            assert!(has_note(&report, function), "{report:#}");
            assert!(!has_note(&report, "Not recorded"), "{report:#}");
            assert_eq!(has_note(&report, "no mutex runs on"), kind == "mcs");
            // Four by locking, and three at the ends of waits.
            let acquisitions = |name| &lock(&report, name).expect("a row")["acquisitions"];
            assert_eq!(acquisitions("the_mutex"), 7, "{wrapper} {kind}");
            assert_eq!(acquisitions("the_mtx"), 2, "{wrapper} {kind}");
        }
    }
}

#[test]
fn run_speaks_only_if_a_named_kind_is_ruled_out() {
    for (wrapper, rules_out) in [("-DMUTEX", true), ("-DCOND", true), ("-DRWLOCK", false)] {
        let wrapped = Wrapped::new(wrapper, &[]);
        assert_eq!(wrapped.under(&["run"]).stderr, "");
        let named = wrapped.under(&["run", "--lock", "mcs"]);
        if rules_out {
            (named.complains(&wrapped.library)).complains("no mutex runs on mcs.");
        } else {
            assert_eq!(named.stderr, "");
        }
    }
}

#[test]
fn compare_says_which_kinds_never_ran() {
    let wrapped = Wrapped::new("-DCOND", &[]);
    let options = "compare --lock adaptive,mcs --runs 1 --timeout 60 --json report.json -- env";
    let words: Vec<_> = [LOCKWORK].into_iter().chain(options.split(' ')).collect();
    let finished = wrapped.run(&words);
    (finished.prints(&wrapped.library)).prints("no mutex runs on mcs.");
    let report = read_json(wrapped.scratch.path("report.json"));
    assert!(has_note(&report, "pthread_cond_wait"), "{report:#}");
}

#[test]
fn a_wrapper_behind_a_sanitizer_is_reached_and_only_it_is_named() {
    for (sanitizer, runtime) in [("address", "libasan.so"), ("thread", "libtsan.so")] {
        let found = run(Command::new("cc").arg(format!("-print-file-name={runtime}")));
        if !Path::new(&found.stdout).is_absolute() {
            return eprintln!("skipped: {runtime} is not installed");
        }
        let wrapped = Wrapped::new("-DMUTEX", &[&format!("-fsanitize={sanitizer}")]);
        wrapped.under(&["run"]).prints("): pthread_mutex_lock 0");
        let named = wrapped.under(&["run", "--lock", "mcs"]);
        assert!(!named.stderr.contains(runtime), "{}", named.stderr);
        assert!(!has_note(&wrapped.profile("pthread"), runtime));
    }
}
