//! The sanitizers and Valgrind, on programs that the command starts.

mod common;

use std::path::Path;
use std::process::Command;

use common::{Finished, LOCKWORK, Scratch, read_text, run};

const RACE: &str = "../../../c-tests/programs/race.c";
const RACES: [&str; 3] = [
    "race_unlocked",
    "race_under_two_locks",
    "race_under_read_lock",
];

const SWAPPED: &[&str] = &["run"];
const QUEUED: &[&str] = &["run", "--lock", "mcs"];
const CONTROL: &[&str] = &["run", "--lock", "pthread"];
const PROFILED: &[&str] = &["profile"];
const SWAPPED_AND_PROFILED: &[&str] = &["profile", "--lock", "adaptive"];
const WAYS: [&[&str]; 5] = [SWAPPED, QUEUED, CONTROL, PROFILED, SWAPPED_AND_PROFILED];

/// Older runtimes cannot place their shadow memory under a newer kernel's randomisation.
fn lockwork(scratch: &Scratch, way: &[&str]) -> Command {
    let mut command = scratch.command("setarch");
    command.args(["-R", LOCKWORK]).args(way).arg("--");
    command.env_remove("ASAN_OPTIONS");
    command
}

/// Whether the compiler has this library.
fn is_installed(runtime: &str) -> bool {
    let found = run(Command::new("cc").arg(format!("-print-file-name={runtime}")));
    let is_installed = Path::new(&found.stdout).is_absolute();
    if !is_installed {
        eprintln!("skipped: {runtime} is not installed");
    }
    is_installed
}

#[track_caller]
fn check_only_real_races_are_reported(way: &[&str], finished: Finished) {
    let report = &finished.stderr;
    assert!(report.starts_with("now racing\n"), "{way:?}:\n{report}");
    for race in RACES {
        assert!(report.contains(race), "{way:?} hid {race}:\n{report}");
    }
    assert_eq!(finished.stdout, "9\n", "{way:?}:\n{report}");
}

#[test]
fn address_sanitizer_starts_and_finds_only_real_faults() {
    if !is_installed("libasan.so") {
        return;
    }
    let scratch = Scratch::new();
    let program = scratch.compile("overflow.c", &["-g", "-fsanitize=address"]);
    for way in WAYS {
        // The command cannot see this program, and the shell must not get the sanitizer.
        let through_a_shell = ["sh", "-c", "./overflow && echo done"];
        let clean = run(lockwork(&scratch, way).args(through_a_shell)).success();
        assert_eq!(clean.stdout, "400\ndone\n");
        assert!(!clean.stderr.contains("Sanitizer"), "{}", clean.stderr);
    }

    let mut command = lockwork(&scratch, SWAPPED);
    command.env("ASAN_OPTIONS", "exitcode=42");
    let faulty = run(command.arg(&program).arg("overflow"));
    faulty.exits(42).complains("heap-buffer-overflow");

    let mut command = lockwork(&scratch, &["profile", "--json", "report.json"]);
    run(command.arg(&program)).success();
    assert!(read_text(scratch.path("report.json")).contains("stock_mutex"));
}

fn check_thread_sanitizer(runtime: &str, flags: &[&str]) {
    if !is_installed(runtime) {
        return;
    }
    let scratch = Scratch::new();
    let program = scratch.compile(RACE, &[&["-g", "-fsanitize=thread"], flags].concat());
    for way in WAYS {
        check_only_real_races_are_reported(way, run(lockwork(&scratch, way).arg(&program)));
    }
}

/// The drop-in comes first, and hides the sanitizer's wrappers.
#[test]
fn thread_sanitizer_as_a_shared_library() {
    check_thread_sanitizer("libtsan.so", &[]);
}

/// The wrappers come first, as with clang, and look the drop-in's functions up by version.
#[test]
fn thread_sanitizer_inside_the_program() {
    check_thread_sanitizer("libtsan.a", &["-static-libtsan"]);
}

fn check_valgrind(tool: &str) {
    if Command::new("valgrind").arg("--version").output().is_err() {
        return eprintln!("skipped: valgrind is not installed");
    }
    let scratch = Scratch::new();
    let program = scratch.compile(RACE, &["-g"]);
    // Helgrind does not know the timed calls of glibc's own read-write lock.
    for way in [SWAPPED, &["profile", "--rwlock", "adaptive"]] {
        let mut command = lockwork(&scratch, way);
        command.args(["valgrind", "--quiet", "--fair-sched=yes", tool]);
        check_only_real_races_are_reported(way, run(command.arg(&program)));
    }
}

#[test]
fn helgrind() {
    check_valgrind("--tool=helgrind");
}

#[test]
fn drd() {
    check_valgrind("--tool=drd");
}
