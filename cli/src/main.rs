//! The `lockwork` command.

mod bench;
mod compare;
mod cpu_groups;
mod html;
mod launch;
mod list;
mod manual;
mod profile;
mod run;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Benchmark locks, swap them under a program, and find the lock that hurts.
#[derive(Parser)]
#[command(name = "lockwork", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// List the kinds of lock, and the groups of CPUs that share a cache
    List,
    /// Measure the locks against pthread_mutex on this machine
    Bench(bench::Args),
    /// Run a program with its pthread locks swapped for Lockwork's
    Run(run::Args),
    /// Time a program on each lock and say whether any helps
    Compare(compare::Args),
    /// Rank a program's locks by the time that threads waited for them
    Profile(profile::Args),
    /// Write the man pages and shell completions, for packaging
    #[command(hide = true)]
    Manual(manual::Args),
}

fn main() -> ExitCode {
    let command = Cli::parse().command;
    let outcome = cpu_groups::check().and_then(|()| match command {
        Command::List => list::main(),
        Command::Bench(args) => bench::main(args),
        Command::Run(args) => run::main(args),
        Command::Compare(args) => compare::main(args),
        Command::Profile(args) => profile::main(args),
        Command::Manual(args) => manual::main(args),
    });
    outcome.unwrap_or_else(|error| {
        eprintln!("lockwork: {error:#}");
        let cannot_start = error.downcast_ref::<launch::CannotStart>();
        ExitCode::from(cannot_start.map_or(2, launch::CannotStart::exit_status))
    })
}
