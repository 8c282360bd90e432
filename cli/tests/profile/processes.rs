//! Descendants: however they confine themselves they are recorded, and if not they are named.

use std::path::Path;

use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, geteuid};

use crate::common::{Finished, Scratch, run, start};
use crate::subject::*;

fn servers() -> Subject {
    Subject::new("servers.c", &["-O1", "-g"])
}

fn profile_script(script: &str) -> Finished {
    run(Scratch::new()
        .lockwork()
        .args(["profile", "--", "sh", "-c", script]))
}

#[test]
fn the_records_are_private_and_are_removed() {
    let script = r#"echo "$LOCKWORK_PROFILE"; umask 777; cd "$LOCKWORK_PROFILE"; stat -c %a . *"#;
    let finished = profile_script(script).success();
    let lines: Vec<_> = finished.stdout.lines().collect();
    assert_eq!(lines[1..], ["700", "600"]);
    assert!(!Path::new(lines[0]).exists());
}

#[test]
fn a_process_that_cannot_record_runs_on_and_is_reported() {
    let finished = profile_script("ulimit -f 100; /bin/echo unharmed").success();
    finished
        .prints("unharmed")
        .complains("1 process that could not set up");
}

#[test]
fn confined_workers_are_recorded() {
    let subject = servers();
    let mut scenarios = vec!["limited", "sandboxed", "crowded_parent"];
    match geteuid().is_root() {
        true => scenarios.extend(["jailed", "jailed_before_fork"]),
        false => eprintln!("skipped in part: only root can give up root"),
    }
    for scenario in scenarios {
        let (finished, report) = subject.profile(scenario);
        assert_has_planted_wait(&finished, &report);
        assert_eq!(report["mutexes"][0]["partial"], false, "{scenario}");
        assert_eq!(report["dropped"]["processes"], 0);
    }
}

#[test]
fn another_users_program_is_recorded_only_if_it_has_the_key() {
    if !geteuid().is_root() {
        return eprintln!("skipped: only root can become another user");
    }
    let subject = servers();
    // The other user must be able to read the program and the drop-in.
    let script = r#"chmod 755 .; install -m755 "$LD_PRELOAD" liblockwork_preload.so
        LD_PRELOAD=$PWD/liblockwork_preload.so exec env $0 ./servers executes_as_nobody"#;
    let profile = |variable: &str| {
        let mut command = subject.scratch.lockwork();
        command.args([
            "profile",
            "--json",
            "report.json",
            "--",
            "sh",
            "-c",
            script,
            variable,
        ]);
        (run(&mut command).success(), subject.report())
    };
    let (finished, report) = profile("A=1");
    assert_has_planted_wait(&finished, &report);
    let (_, report) = profile(&format!("LOCKWORK_PROFILE_KEY={}0", "x".repeat(32)));
    assert_eq!(report["totals"]["mutexes"], 0);
}

#[test]
fn a_daemon_is_followed_to_its_end() {
    let (finished, report) = servers().profile_with(&["--follow"], "daemon_that_ends");
    assert_has_planted_wait(&finished, &report);
    assert_eq!(report["processes"][0]["running"], false);
    assert!(items(&report["still_running"]).is_empty());
}

#[test]
fn a_daemon_is_followed_until_ctrl_c_and_otherwise_named() {
    let subject = servers();
    let end_survivor = || {
        let pid = number(&subject.report()["still_running"][0]["pid"]);
        kill(Pid::from_raw(pid as i32), Signal::SIGKILL).expect("the daemon lives on");
        format!("servers[{pid}]")
    };
    let running = start(&mut subject.command(&["--follow"], "daemon_that_stays"));
    running.wait_for_stdout("\n");
    running.wait_for_stderr("following");
    running.signal_group(Signal::SIGINT);
    let (finished, name) = (running.finish().success(), end_survivor());
    assert_has_planted_wait(&finished, &subject.report());
    finished.complains(&name);

    let (finished, report) = subject.profile("idle_daemon");
    finished
        .complains(&end_survivor())
        .complains("--follow")
        .complains("No verdict");
    assert!(report["verdict"]["matters"].is_null());
}

#[test]
fn a_killed_childs_wait_ends_with_the_child() {
    let (finished, report) = servers().profile("killed_worker");
    let lock = named(&report, "planted_lock");
    let (waited, lived_on) = (number(&lock["wait"]["total_ns"]), printed(&finished)[0]);
    assert!(
        waited < number(&report["elapsed_ns"]) - lived_on / 2,
        "{lock:#}"
    );
    assert_eq!(lock["still_waiting"], 1);
}

#[test]
fn programs_that_cannot_be_recorded_are_named_with_the_reason() {
    let subject = servers();
    let built = Scratch::new();
    subject
        .scratch
        .install(built.compile("profile/servers.c", &["-static"]), "alone");
    for (line, reason) in [
        ("env -i ./servers lingers", "from the environment: servers["),
        ("./alone lingers", "statically linked program: alone["),
    ] {
        let mut command = subject.scratch.lockwork();
        let finished =
            run(command.args(["profile", "--json", "report.json", "--", "sh", "-c", line]));
        finished.success().complains(reason).complains("No verdict");
        assert_eq!(items(&subject.report()["unrecorded"]).len(), 1);
    }
}
