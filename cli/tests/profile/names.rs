//! Names that are hard to find, or to show.

use crate::common::run;
use crate::subject::*;

#[test]
fn names_survive_the_main_thread_and_a_start_through_the_loader() {
    let subject = Subject::new("servers.c", &["-O1"]);
    let (finished, report) = subject.profile("main_exits_first");
    assert_has_planted_wait(&finished, &report);
    assert_eq!(report["processes"][0]["command"][1], "main_exits_first");

    let maps = std::fs::read_to_string("/proc/self/maps").unwrap();
    let loader = maps
        .split_whitespace()
        .find(|word| word.contains("/ld-linux"))
        .unwrap();
    let mut command = subject.scratch.lockwork();
    command.args([
        "profile",
        "--json",
        "report.json",
        "--",
        loader,
        "./servers",
        "plain",
    ]);
    assert_has_planted_wait(&run(&mut command).success(), &subject.report());
}

#[test]
fn packed_symbols_are_read() {
    let subject = Subject::new("servers.c", &["-O1"]);
    let script =
        "objcopy --only-keep-debug servers mini && objcopy --strip-all servers && xz mini &&
        objcopy --add-section .gnu_debugdata=mini.xz servers";
    run(subject.scratch.command("sh").args(["-c", script])).success();
    let (finished, report) = subject.profile("plain");
    assert_has_planted_wait(&finished, &report);
}

#[test]
fn a_replaced_program_gets_no_names_rather_than_wrong_ones() {
    let subject = Subject::new("servers.c", &["-O1"]);
    let (finished, report) = subject.profile("replaced");
    assert!(report["mutexes"][0]["symbol"].is_null());
    finished.complains("servers has changed or gone");
}

#[test]
fn long_names_are_short_on_the_terminal_and_whole_in_json() {
    let (finished, report) = Subject::new("bank.cpp", &["-O1", "-g"]).profile("long_names");
    let stack = functions(&report["mutexes"][0]["waiters"][0]["stack"]);
    assert!(
        stack
            .iter()
            .any(|name| name.len() > 200 && name.ends_with("::audit"))
    );
    let finished = finished.complains("…>").complains(">::audit");
    let frames = finished
        .stderr
        .lines()
        .filter(|line| line.contains("audit"));
    assert!(
        frames.clone().all(|line| line.chars().count() < 200),
        "{}",
        finished.stderr
    );
}
