//! Signals to a thread in a condition wait, in a program built with ThreadSanitizer.

use anyhow::Result;
use lockwork_c_tests::platform::{self, Language};
use lockwork_c_tests::watchdog;

#[test]
fn a_waiting_thread_runs_its_handlers() -> Result<()> {
    if platform::system_library("libtsan.so").is_none() {
        eprintln!("skipped: the compiler's ThreadSanitizer runtime is not installed");
        return Ok(());
    }
    let (source, flags) = ("programs/interrupted_wait.c", ["-fsanitize=thread"]);
    let program = platform::build_program("interrupted_wait", source, Language::C, &flags)?;
    // Older runtimes cannot place their shadow memory under a newer kernel's randomisation.
    // SAFETY: it only affects the programs that this thread starts.
    unsafe { libc::personality(libc::ADDR_NO_RANDOMIZE as _) };
    let output = watchdog::run(&mut platform::launch(&program, &[]))?.quiet_success()?;
    assert_eq!(output, "2 returns, timed out\n");
    Ok(())
}
