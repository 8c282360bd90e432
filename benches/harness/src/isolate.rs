//! Running a measurement in a process of its own.
//!
//! A thread cannot be pulled out of a lock, and a first-come spin lock with more waiters than CPUs
//! can take minutes to drain. A process can simply end. It also takes its affinity, priorities and
//! the lock library's global state with it, so no trial inherits anything from the last.

use std::fs::File;
use std::io::{self, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};

use anyhow::{Context, Result, anyhow, bail};
use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::Signal;
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::{ForkResult, fork, pipe};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Runs `job` in a child process and returns its result. Threads that it leaves behind are ended.
///
/// The child has only the calling thread, so `job` must need no lock that another may be holding.
pub fn isolate<T: Serialize + DeserializeOwned>(job: impl FnOnce() -> Result<T>) -> Result<T> {
    let (reader, writer) = pipe().context("cannot make a pipe")?;
    // SAFETY: the child runs only `job` and then `_exit`. glibc keeps `malloc` and
    // `pthread_create` usable after a fork, even one made by a threaded process.
    let child = match unsafe { fork() }.context("cannot start a process")? {
        ForkResult::Parent { child } => child,
        ForkResult::Child => {
            let sent = catch_unwind(AssertUnwindSafe(|| answer(job, writer.into())));
            // SAFETY: `_exit` runs none of the destructors that belong to the parent.
            unsafe { libc::_exit(i32::from(!matches!(sent, Ok(Ok(()))))) }
        }
    };
    drop(writer);
    let reply = io::read_to_string(File::from(reader));
    if let Ok(WaitStatus::Signaled(_, signal, _)) = waitpid(child, None) {
        bail!("the measuring process was killed by {signal}");
    }
    let result: Result<T, String> =
        serde_json::from_str(&reply?).context("the measuring process gave no result")?;
    result.map_err(|message| anyhow!(message))
}

fn answer<T: Serialize>(job: impl FnOnce() -> Result<T>, mut parent: File) -> Result<()> {
    set_pdeathsig(Signal::SIGKILL)?;
    let result = job().map_err(|error| format!("{error:#}"));
    Ok(parent.write_all(&serde_json::to_vec(&result)?)?)
}
