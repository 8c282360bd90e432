//! The simulated hunt, from end to end. `liblockwork_preload.so` must be beside the simulator.

use std::fs;
use std::process::Command;

const SCRATCH: &str = env!("CARGO_TARGET_TMPDIR");
/// Where `make simulator` leaves its work.
const BUILT: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/../release");

/// The status, and all that it printed. The shell runs `prefix` just before it, on the same line.
fn hunt(prefix: &str, arguments: &str) -> (i32, String) {
    let line = format!("{prefix} '{BUILT}/simulator' hunt {arguments} 2>&1");
    let mut shell = Command::new("sh");
    let output = shell.args(["-c", &line]).current_dir(SCRATCH).output();
    let output = output.unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    (output.status.code().unwrap(), text)
}

#[test]
fn glibc_against_itself_is_no_finding() {
    let (status, text) = hunt("LOCKWORK_LOCK=pthread", "--machine mesh 5-7 --verbose");
    assert_eq!(status, 0, "{text}");
    assert!(text.starts_with("== simulated, mesh"), "{text}");
    assert_eq!(text.matches("\nok ").count(), 3, "{text}");
    assert!(text.contains("\nmean score 1.00\n"), "{text}");
}

#[test]
fn each_kind_of_fault_is_found() {
    for (fault, program, finding) in [
        ("DAWDLE", "polled_queue", "cliff"),
        ("BURN", "holder_does_io", "waste"),
        ("HANG", "polled_queue", "hang"),
        ("CRASH", "polled_queue", "crash"),
    ] {
        let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/faulty.c");
        let build = format!("cc -shared -fPIC -DFAULT={fault} '{source}' -o {fault}.so &&");
        let arguments = format!("--machine mesh {program} --drop-in {fault}.so");
        let (status, text) = hunt(&build, &arguments);
        assert_eq!(status, 1, "{text}");
        assert!(text.contains(&format!("\n{finding} {program}:")), "{text}");
    }
}

#[test]
fn the_answer_does_not_depend_on_the_host() {
    let elsewhere = format!("{}.so", "long".repeat(50));
    let drop_in = format!("{BUILT}/liblockwork_preload.so");
    fs::copy(drop_in, format!("{SCRATCH}/{elsewhere}")).unwrap();
    let figures = |prefix: &str, options: &str| {
        let (_, text) = hunt(
            prefix,
            &format!("--machine chiplets --verbose 2,9,20,38,66 {options}"),
        );
        assert!(text.contains("hang 0, crash 0"), "{text}");
        // The heading names the drop-in.
        text.split_once('\n').unwrap().1.to_owned()
    };
    // The limit on the stack moves everything that is mapped.
    let other_host = "ulimit -s 1000000; PADDING=$(seq 1000)";
    let other_options = format!("--jobs 1 --drop-in {elsewhere}");
    assert_eq!(figures("", ""), figures(other_host, &other_options));
}

#[test]
fn a_hunt_that_cannot_be_made_says_why() {
    let library = format!("--drop-in '{BUILT}/liblockwork.so'");
    for (prefix, arguments, expected) in [
        ("LOCKWORK_LOCK=msc", "", "unknown LOCKWORK_LOCK 'msc'"),
        ("", &*library, "is not a drop-in"),
        ("echo >text.so;", "--drop-in text.so", "cannot be preloaded"),
        ("", "--machine abacus", "abacus"),
        (
            "",
            "--json out.json",
            "takes no --library, --keep or --json",
        ),
    ] {
        let (status, text) = hunt(prefix, &format!("7 {arguments}"));
        assert!(status == 2 && text.contains(expected), "{status}: {text}");
    }
}
