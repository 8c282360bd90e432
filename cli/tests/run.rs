//! `lockwork run`: the program is itself, on the chosen lock, or the command says why not.

mod common;

use std::ffi::OsStr;
use std::fs::{self, Permissions};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::Path;
use std::process::Command;

use common::{Finished, LOCKWORK, Scratch, run, start};
use lockwork::Kind;
use nix::sys::signal::Signal;
use nix::sys::statvfs::{FsFlags, statvfs};

const NOBODY: u32 = 65534;
const SHOW_CHOICE: [&str; 3] = ["sh", "-c", "echo $LOCKWORK_LOCK/$LOCKWORK_WAIT"];

fn run_program(scratch: &Scratch, program: impl AsRef<Path>) -> Finished {
    run(scratch.lockwork().args(["run", "--"]).arg(program.as_ref()))
}

#[test]
fn it_becomes_the_program() {
    let scratch = Scratch::new();
    let script = "echo $0 $$; echo complaint >&2; exit 7";
    let running = start(scratch.lockwork().args(["run", "--", "sh", "-c", script]));
    let pid = running.pid();
    let finished = running.finish().exits(7);
    assert_eq!(finished.stdout, format!("sh {pid}\n"));
    assert_eq!(finished.stderr, "complaint\n");
}

#[test]
fn a_signal_is_the_programs_own() {
    let scratch = Scratch::new();
    let script = "echo ready; exec sleep 100";
    let running = start(scratch.lockwork().args(["run", "--", "sh", "-c", script]));
    running.wait_for_stdout("ready");
    running.signal(Signal::SIGTERM);
    assert_eq!(running.finish().status.signal(), Some(libc::SIGTERM));
}

#[test]
fn ignored_signals_and_closed_streams_are_inherited() {
    let scratch = Scratch::new();
    let probe = "#!/bin/sh\ngrep '^Sig[IB]' /proc/self/status\n[ -e /proc/$$/fd/0 ] && echo open\n";
    scratch.script("probe", probe);
    for setup in [":", "trap '' PIPE INT; exec <&-"] {
        let through = |launcher: &str| {
            let script = format!("{setup}; echo input | cat; exec {launcher} ./probe");
            run(scratch.command("sh").args(["-c", &script, LOCKWORK])).stdout
        };
        assert!(through("").contains("SigIgn"));
        assert_eq!(through("\"$0\" run --"), through(""), "{setup}");
    }
}

#[test]
fn arguments_pass_untouched() {
    let scratch = Scratch::new();
    let mut command = scratch.lockwork();
    command.args(["run", "printf", "[%s]", "--lock", "", "a b", "--"]);
    let finished = run(command.arg(OsStr::from_bytes(b"\xff"))).success();
    assert_eq!(finished.stdout, "[--lock][][a b][--][\u{fffd}]");
}

#[test]
fn a_script_without_a_first_line_goes_to_the_shell() {
    let scratch = Scratch::new();
    let script = scratch.script("bare", "echo $LOCKWORK_LOCK\n");
    run_program(&scratch, script).success().prints("adaptive");
}

#[test]
fn options_come_before_the_environment_and_names_are_forgiving() {
    let scratch = Scratch::new();
    let choice = |options: &[&str], environment: &[(&str, &str)]| {
        let mut command = scratch.lockwork();
        command.arg("run").args(options).arg("--").args(SHOW_CHOICE);
        run(command.envs(environment.iter().copied()))
            .success()
            .stdout
    };
    let environment = [("LOCKWORK_LOCK", "Ticket"), ("LOCKWORK_WAIT", "park")];
    let options = ["--lock", " CLH_Timeout ", "--wait", "SPIN"];
    assert_eq!(choice(&[], &[]), "adaptive/\n");
    assert_eq!(choice(&["--lock", "PThread"], &[]), "pthread/\n");
    assert_eq!(choice(&[], &environment), "ticket/park\n");
    assert_eq!(choice(&options, &environment), "clh-timeout/spin\n");
}

#[test]
fn the_read_write_lock_is_chosen_in_the_same_way() {
    let scratch = Scratch::new();
    let choose = |options: &[&str], variable: &str| {
        let mut command = scratch.lockwork();
        command
            .env("LOCKWORK_RWLOCK", variable)
            .arg("run")
            .args(options);
        run(command.args(["printenv", "LOCKWORK_RWLOCK"]))
    };
    assert_eq!(choose(&[], "").success().stdout, "\n");
    assert_eq!(choose(&[], " PThread").success().stdout, "pthread\n");
    let both = choose(&["--rwlock", "Adaptive"], "pthread");
    assert_eq!(both.success().stdout, "adaptive\n");
    for refused in [choose(&["--rwlock", "mcs"], ""), choose(&[], "mcs")] {
        assert_eq!(refused.exits(2).complains("adaptive, pthread").stdout, "");
    }
}

#[test]
fn an_unknown_name_lists_the_valid_ones_and_runs_nothing() {
    let scratch = Scratch::new();
    let touch = ["--", "touch", "ran"];
    let by_option = run(scratch.lockwork().args(["run", "--lock", "mc"]).args(touch));
    let mut command = scratch.lockwork();
    let by_variable = run(command.env("LOCKWORK_LOCK", "mc").arg("run").args(touch));
    for mut finished in [by_option, by_variable] {
        for kind in Kind::ALL {
            finished = finished.complains(kind.name());
        }
        finished.complains("pthread").exits(2);
    }
    run(scratch
        .lockwork()
        .args(["run", "--wait", "nap"])
        .args(touch))
    .exits(2)
    .complains("spin, yield, park");
    assert!(!scratch.path("ran").exists());
}

#[test]
fn a_program_that_cannot_start_gets_the_shells_status() {
    let scratch = Scratch::new();
    fs::write(scratch.path("data"), "").unwrap();
    let cases = [
        ("absent", 127),
        ("./absent", 127),
        ("./data", 126),
        ("/", 126),
    ];
    for (name, status) in cases {
        run_program(&scratch, name).exits(status).complains(name);
    }
}

#[test]
fn grandchildren_keep_the_drop_in_after_chdir() {
    let scratch = Scratch::new();
    let provider = scratch.compile("mutex_provider.c", &["-ldl"]);
    let mut command = scratch.lockwork();
    command.args(["run", "--lock", "mcs", "sh", "-c", "cd / && env \"$0\""]);
    let finished = run(command.arg(provider)).success();
    assert!(finished.stdout.ends_with("/liblockwork_preload.so"));
    assert_eq!(finished.stderr, "");
}

#[test]
fn other_preloads_are_kept_and_the_drop_in_is_listed_once() {
    let scratch = Scratch::new();
    let mut command = scratch.lockwork();
    command.env("LD_PRELOAD", "libm.so.6 libdl.so.2");
    command.args(["run", LOCKWORK, "run", "printenv", "LD_PRELOAD"]);
    let list = run(&mut command).success().stdout;
    assert!(list.starts_with("libm.so.6:libdl.so.2:/"), "{list}");
    assert_eq!(list.matches("liblockwork_preload.so").count(), 1);
}

#[test]
fn a_static_program_is_refused_even_behind_a_script() {
    let scratch = Scratch::new();
    for flags in [&["-static"][..], &["-static-pie", "-fPIE"]] {
        let program = scratch.compile("empty.c", flags);
        run_program(&scratch, &program)
            .exits(2)
            .complains("it is statically linked");
    }
    let direct = format!("#! {} -x\n", scratch.path("empty").display());
    for line in [&direct, "#!/usr/bin/env -S A=1 ./empty\n", "#!./inner\n"] {
        scratch.script("inner", &direct);
        run_program(&scratch, scratch.script("outer", line))
            .exits(2)
            .complains("empty is statically linked");
    }
}

/// Nix and Conda bring a loader of their own, which their wrappers also run by name.
#[test]
fn any_loader_will_do_and_none_is_taken_for_a_static_program() {
    let scratch = Scratch::new();
    let maps = fs::read_to_string("/proc/self/maps").unwrap();
    let mut files = maps.split_whitespace();
    let systems = files.find(|file| file.contains("/ld-")).unwrap();
    let other = scratch.install(systems, "store/loader");
    let naming_it = format!("-Wl,--dynamic-linker={}", other.display());
    let provider = scratch.compile("mutex_provider.c", &["-ldl", &naming_it]);

    let check = |command: &mut Command| {
        run(command.arg(&provider))
            .success()
            .prints("/liblockwork_preload.so");
    };
    check(scratch.lockwork().arg("run"));
    check(scratch.lockwork().args(["run", systems]));
    check(scratch.lockwork().arg("run").arg(&other));
    let script = scratch.script(
        "wrapper",
        format!("#!{} /bin/sh\n\"$1\"\n", other.display()),
    );
    check(scratch.lockwork().arg("run").arg(script));

    let musl = scratch.install(systems, "ld-musl-any.so.1");
    run_program(&scratch, musl).exits(2).complains("musl");
}

#[test]
fn a_foreign_program_is_refused() {
    const E_MACHINE: usize = 18;
    let scratch = Scratch::new();
    let mut elf = fs::read("/bin/true").unwrap();
    elf[E_MACHINE..][..2].copy_from_slice(&object::elf::EM_S390.to_le_bytes());
    run_program(&scratch, scratch.script("foreign", elf))
        .exits(2)
        .complains("foreign architecture");
}

#[test]
fn a_program_that_gains_privileges_is_refused() {
    let scratch = Scratch::new();
    let program = scratch.install("/bin/true", "privileged");
    let set_mode = |mode| fs::set_permissions(&program, Permissions::from_mode(mode)).unwrap();

    // Its owner gains nothing.
    set_mode(0o4700);
    run_program(&scratch, &program).success();

    let ignored = statvfs(&program)
        .unwrap()
        .flags()
        .contains(FsFlags::ST_NOSUID)
        || nix::sys::prctl::get_no_new_privs().unwrap();
    if ignored || !nix::unistd::getuid().is_root() {
        return eprintln!("skipped in part: needs root, and setuid bits that are honoured");
    }
    chown(&program, Some(NOBODY), Some(NOBODY)).unwrap();
    for (mode, word) in [(0o4755, "setuid"), (0o2755, "setgid")] {
        set_mode(mode);
        run_program(&scratch, &program).exits(2).complains(word);
    }

    set_mode(0o755);
    let mut setcap = scratch.command("setcap");
    let granted = setcap.arg("cap_lease=ep").arg(&program).status();
    if !granted.is_ok_and(|status| status.success()) {
        return eprintln!("skipped in part: needs setcap");
    }
    fs::set_permissions(scratch.path(""), Permissions::from_mode(0o755)).unwrap();
    let mut as_nobody = scratch.command(scratch.install(LOCKWORK, "lockwork"));
    run(as_nobody.uid(NOBODY).gid(NOBODY).arg("run").arg(&program))
        .exits(2)
        .complains("capabilities");
}
