//! A program built with ThreadSanitizer, against the ordinary library.

use std::os::unix::process::CommandExt;

use anyhow::{Context, Result};
use lockwork_c_tests::platform::{self, Language};
use lockwork_c_tests::{variant, watchdog};

#[test]
fn only_real_races_are_reported() -> Result<()> {
    if platform::system_library("libtsan.so").is_none() {
        eprintln!("skipped: the compiler's ThreadSanitizer runtime is not installed");
        return Ok(());
    }
    let flags = ["-fsanitize=thread"];
    let program = platform::build_program("race", "programs/race.c", Language::C, &flags)?;
    let run = |kind: &str, mode: &str| {
        let mut command = platform::launch(&program, &[]);
        // Older runtimes cannot place their shadow memory under a newer kernel's randomisation.
        // SAFETY: `personality` is a bare system call, so it is safe between fork and exec.
        unsafe {
            command.pre_exec(|| {
                libc::personality(libc::ADDR_NO_RANDOMIZE as _);
                Ok(())
            })
        };
        watchdog::run(command.args([kind, mode]))
    };

    for kind in variant::kinds().map(|kind| kind.name()) {
        let count = run(kind, "guarded")?.quiet_success().context(kind)?;
        assert_eq!(count, "90\n", "{kind}");
        for mode in ["unlocked", "two-locks"] {
            let report = run(kind, mode)?.stderr;
            let found = report.contains("data race") && report.contains("'counter'");
            assert!(found, "{kind} hid the race in mode {mode}:\n{report}");
        }
    }
    Ok(())
}
