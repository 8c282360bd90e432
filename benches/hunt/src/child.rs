//! The processes that programs run in: starting one, and both sides of its answer.

use std::ffi::CStr;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;
use std::{env, mem};

use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::play::warm_up;
use crate::program::Program;
use crate::venue::{Failure, Figures, Venue};

pub struct Launcher<'a> {
    pub venue: &'a dyn Venue,
    /// The seconds after which a process has hung.
    pub limit: u32,
}

impl Launcher<'_> {
    /// Runs the program under `drop_in`, or else on glibc.
    pub fn run(
        &self,
        program: &Program,
        span: Duration,
        pair: u64,
        drop_in: Option<&Path>,
    ) -> Result<Result<Figures, Failure>> {
        let mut command = self.command(drop_in)?;
        command.args([&program.name, "--play", &span.as_micros().to_string()]);
        command.args(["--pair", &pair.to_string()]);
        Ok(answer_of(command, self.limit)?.flatten())
    }

    /// Fails unless `drop_in` loads, accepts its settings, and takes the place of glibc's mutex.
    /// Otherwise the hunt could compare glibc with itself, and find nothing.
    pub fn check(&self, drop_in: &Path) -> Result<()> {
        let mut command = self.command(Some(drop_in))?;
        command.arg("--probe");
        let (answer, name) = (
            answer_of::<PathBuf>(command, self.limit)?,
            drop_in.display(),
        );
        match answer {
            Ok(provider) if provider == drop_in => Ok(()),
            Ok(_) => bail!("{name} is not a drop-in: it does not replace pthread_mutex_lock"),
            Err(failure) => bail!("cannot run under {name}: {failure}"),
        }
    }

    fn command(&self, drop_in: Option<&Path>) -> Result<Command> {
        let mut command = Command::new(env::current_exe()?);
        self.venue.prepare(&mut command);
        match drop_in {
            Some(drop_in) => command.env("LD_PRELOAD", drop_in),
            None => command.env_remove("LD_PRELOAD"),
        };
        Ok(command)
    }
}

/// Runs `command` for `limit` seconds at most. It should print JSON, and no complaint.
fn answer_of<T: DeserializeOwned>(mut command: Command, limit: u32) -> Result<Result<T, Failure>> {
    // SAFETY: the closure only makes system calls. Both settings outlast `exec`.
    unsafe {
        command.pre_exec(move || {
            libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
            libc::alarm(limit);
            Ok(())
        })
    };
    let output = command.output().context("cannot start a process")?;
    let (status, complaint) = (output.status, String::from_utf8_lossy(&output.stderr));
    if status.signal() == Some(libc::SIGALRM) {
        let reason = format!("it had not ended after {limit} s");
        return Ok(Err(Failure::Hang(reason)));
    }
    // The loader only warns about a library that it cannot preload.
    let is_clean = status.success() && complaint.is_empty();
    let answer = serde_json::from_slice(&output.stdout).ok();
    Ok(answer.filter(|_| is_clean).ok_or_else(|| {
        Failure::Crash(match complaint.trim() {
            "" => format!("it gave no figures ({status})"),
            complaint => format!("{} ({status})", complaint.replace('\n', " ")),
        })
    }))
}

/// The child's side of [`Launcher::run`].
pub fn play(venue: &dyn Venue, program: &Program, span: Duration, pair: u64) -> ! {
    warm_up();
    answer(venue.perform(program, span, pair))
}

/// The child's side of [`Launcher::check`].
pub fn probe() -> ! {
    warm_up();
    answer(provider_of_the_mutex())
}

/// The file whose `pthread_mutex_lock` this process calls.
fn provider_of_the_mutex() -> Result<String> {
    // SAFETY: zero bytes are a `Dl_info`, which the call fills in.
    let (is_found, place) = unsafe {
        let mut place = mem::zeroed();
        let found = libc::dladdr(libc::pthread_mutex_lock as *const _, &mut place);
        (found != 0, place)
    };
    ensure!(is_found, "cannot tell which file has pthread_mutex_lock");
    // SAFETY: the name is a C string of the loader's, and the file stays loaded.
    Ok(unsafe { CStr::from_ptr(place.dli_fname) }.to_str()?.into())
}

fn answer(result: Result<impl Serialize>) -> ! {
    let json = result.and_then(|answer| Ok(serde_json::to_string(&answer)?));
    match &json {
        Ok(json) => println!("{json}"),
        Err(error) => eprintln!("{error:#}"),
    }
    // SAFETY: it has no precondition. `exit` could wait for a lock that the program's threads hold.
    unsafe { libc::_exit(json.is_err().into()) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shell(script: &str, limit: u32) -> Result<u32, Failure> {
        let mut command = Command::new("sh");
        command.args(["-c", script]);
        answer_of(command, limit).unwrap()
    }

    #[test]
    fn only_a_clean_end_gives_an_answer() {
        assert_eq!(shell("echo 7", 600), Ok(7));
        for (script, expected) in [
            ("echo 7; kill -KILL $$", "SIGKILL"),
            ("echo 7; exit 3", "exit status: 3"),
            ("echo 7; echo cannot preload >&2", "cannot preload"),
            ("echo seven", "no figures"),
        ] {
            let answer = shell(script, 600);
            let is_named = matches!(&answer, Err(Failure::Crash(why)) if why.contains(expected));
            assert!(is_named, "{script}: {answer:?}");
        }
    }

    #[test]
    fn a_process_that_never_ends_has_hung() {
        let answer = shell("exec sleep infinity", 1);
        assert!(matches!(answer, Err(Failure::Hang(_))), "{answer:?}");
    }
}
