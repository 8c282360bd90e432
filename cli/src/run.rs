//! `lockwork run`: become a program, with its mutexes on another lock.

use std::ffi::OsString;
use std::io::{self, Write};
use std::os::unix::process::CommandExt;
use std::process::ExitCode;

use anyhow::{Result, anyhow};
use lockwork::{Kind, Wait};

use crate::launch::{self, DropIn, Lock, Program, Wrappers, foresee};

const DEFAULT: Lock = Lock::Kind(Kind::Adaptive);

#[derive(clap::Args)]
pub struct Args {
    /// The lock to use; `pthread` keeps glibc's [default: $LOCKWORK_LOCK, or adaptive]
    #[arg(long, value_name = "KIND", value_parser = launch::lock_parser())]
    lock: Option<Lock>,

    /// How waiters wait, for the kinds that have a choice [default: $LOCKWORK_WAIT]
    #[arg(long, value_name = "POLICY", value_parser = launch::wait_parser())]
    wait: Option<Wait>,

    #[command(flatten)]
    rwlock: launch::RwLockOption,

    /// The program and its arguments
    #[arg(value_name = "PROGRAM", required = true, trailing_var_arg = true)]
    #[arg(value_hint = clap::ValueHint::CommandWithArguments)]
    program: Vec<OsString>,
}

pub fn main(args: Args) -> Result<ExitCode> {
    let lock = or_from_environment(args.lock, launch::LOCK_VARIABLE, Lock::parse)?;
    let wait = or_from_environment(args.wait, launch::WAIT_VARIABLE, launch::parse_wait)?;
    let rwlock = args.rwlock.chosen()?;
    let program = Program::find(&args.program)?;
    let drop_in = DropIn::find()?;
    let lock = lock.unwrap_or(DEFAULT);
    // Looking takes milliseconds, which only an experiment should pay.
    if ![DEFAULT, Lock::Pthread].contains(&lock) {
        warn_if_ruled_out(lock, &foresee::wrappers(&program, &drop_in));
    }
    let mut command = drop_in.command(&program, lock, wait.unwrap_or(Wait::Default));
    command.envs(rwlock.map(|rwlock| (launch::RWLOCK_VARIABLE, rwlock.name())));
    launch::reclose_streams();
    Err(program.cannot_start(command.exec()).into())
}

fn warn_if_ruled_out(lock: Lock, wrappers: &Wrappers) {
    if wrappers.rule_out(lock) {
        // The program matters more than whether anyone is reading.
        let _ = writeln!(
            io::stderr(),
            "lockwork: {}",
            wrappers.notes(&[lock]).join(" ")
        );
    }
}

/// The option if it was given, or else what the bare drop-in would take from `variable`.
fn or_from_environment<T>(
    option: Option<T>,
    variable: &str,
    parse: fn(&str) -> Result<T, String>,
) -> Result<Option<T>> {
    let value = std::env::var_os(variable).unwrap_or_default();
    let name = value.to_string_lossy();
    if option.is_some() || name.trim().is_empty() {
        return Ok(option);
    }
    let parsed = parse(&name).map_err(|error| anyhow!("{variable}: {error}"))?;
    Ok(Some(parsed))
}
