//! ThreadSanitizer, Helgrind and DRD, on a program that links the ordinary library.

use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::Result;
use lockwork_c_tests::platform::{self, Language};
use lockwork_c_tests::{variant, watchdog};

const RACES: [&str; 3] = [
    "race_unlocked",
    "race_under_two_locks",
    "race_under_read_lock",
];

fn check_only_real_races_are_reported(command: &mut Command) -> Result<()> {
    let finished = watchdog::run(command)?;
    let (arguments, report): (Vec<_>, _) = (command.get_args().collect(), finished.stderr);
    assert!(
        report.starts_with("now racing\n"),
        "{arguments:?}:\n{report}"
    );
    for race in RACES {
        assert!(report.contains(race), "{arguments:?} hid {race}:\n{report}");
    }
    assert_eq!(finished.stdout, "9\n", "{arguments:?}:\n{report}");
    Ok(())
}

#[test]
fn thread_sanitizer() -> Result<()> {
    if platform::system_library("libtsan.so").is_none() {
        eprintln!("skipped: the compiler's ThreadSanitizer runtime is not installed");
        return Ok(());
    }
    let flags = ["-DLIBRARY", "-fsanitize=thread"];
    let program = platform::build_program("race", "programs/race.c", Language::C, &flags)?;
    for kind in variant::kinds() {
        let mut command = platform::launch(&program, &[]);
        // Older runtimes cannot place their shadow memory under a newer kernel's randomisation.
        // SAFETY: `personality` is a bare system call, so it is safe between fork and exec.
        unsafe {
            command.pre_exec(|| {
                libc::personality(libc::ADDR_NO_RANDOMIZE as _);
                Ok(())
            })
        };
        check_only_real_races_are_reported(command.arg(kind.name()))?;
    }
    Ok(())
}

/// Valgrind is slow to start, so one run covers every kind.
fn check_valgrind(tool: &str) -> Result<()> {
    if Command::new("valgrind").arg("--version").output().is_err() {
        eprintln!("skipped: valgrind is not installed");
        return Ok(());
    }
    let name = format!("race-{tool}");
    let program = platform::build_program(&name, "programs/race.c", Language::C, &["-DLIBRARY"])?;
    let mut command = Command::new("valgrind");
    command.env_remove("LD_LIBRARY_PATH");
    command.args(["--quiet", "--fair-sched=yes", &format!("--tool={tool}")]);
    let kinds: Vec<_> = variant::kinds().map(|kind| kind.name()).collect();
    check_only_real_races_are_reported(command.arg(program).args(kinds.iter().rev()))
}

#[test]
fn helgrind() -> Result<()> {
    check_valgrind("helgrind")
}

#[test]
fn drd() -> Result<()> {
    check_valgrind("drd")
}
