//! The hunt on the real machine. `simulator hunt` is the same on simulated ones.

use std::process::ExitCode;

use clap::Parser;
use lockwork_hunt::{Host, Options};

/// Search for programs that do worse under the drop-in than on glibc, on this machine
#[derive(Parser)]
#[command(name = "hunt")]
struct Arguments {
    #[command(flatten)]
    options: Options,
}

fn main() -> ExitCode {
    // SAFETY: it installs no handler. Piped to `head`, the program ends quietly, as filters do.
    unsafe { libc::signal(libc::SIGPIPE, libc::SIG_DFL) };
    lockwork_hunt::run(&Arguments::parse().options, &[Host])
}
