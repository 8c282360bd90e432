//! Runs a program for a limited time, so that a hang is a failure that says who was waiting.

use std::fmt::Write;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitStatus, Stdio};
use std::sync::mpsc;
use std::time::Duration;
use std::{env, fs, thread};

use anyhow::{Context, Result, bail, ensure};

/// The slowest case takes about a second. The rest is for a machine under load.
const DEFAULT_LIMIT_SECONDS: u64 = 60;

pub struct Finished {
    pub status: ExitStatus,
    pub stdout: String,
    pub stderr: String,
}

impl Finished {
    /// The standard output of a program that succeeded and wrote no errors.
    pub fn quiet_success(self) -> Result<String> {
        ensure!(
            self.status.success() && self.stderr.is_empty(),
            "{}\n{}",
            self.status,
            self.stderr
        );
        Ok(self.stdout)
    }
}

pub fn run(command: &mut Command) -> Result<Finished> {
    let limit = match env::var("LOCKWORK_TEST_TIMEOUT") {
        Ok(seconds) => seconds.parse().context("LOCKWORK_TEST_TIMEOUT")?,
        Err(_) => DEFAULT_LIMIT_SECONDS,
    };
    let child = command
        .process_group(0)
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .with_context(|| format!("cannot start {command:?}"))?;
    let pid = child.id();
    let (sender, receiver) = mpsc::channel();
    thread::spawn(move || sender.send(child.wait_with_output()));

    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    let Ok(output) = receiver.recv_timeout(Duration::from_secs(limit)) else {
        let threads = describe_threads(pid);
        // SAFETY: `killpg` takes no pointers. The group is the child's own, made above.
        unsafe { libc::killpg(pid as libc::pid_t, libc::SIGKILL) };
        let errors = text(&receiver.recv()??.stderr);
        bail!("still running after {limit} s\n{errors}{threads}");
    };
    let output = output?;
    Ok(Finished {
        status: output.status,
        stdout: text(&output.stdout),
        stderr: text(&output.stderr),
    })
}

/// A line for each of the first threads of a process and its children: the system call that it is
/// in, with arguments, or `running`.
fn describe_threads(pid: u32) -> String {
    let mut lines = String::new();
    let tasks = fs::read_dir(format!("/proc/{pid}/task"));
    for task in tasks.into_iter().flatten().flatten().take(16) {
        let read = |file| fs::read_to_string(task.path().join(file)).unwrap_or_default();
        let (thread, call) = (task.path(), read("syscall"));
        let _ = writeln!(lines, "{}: {}", thread.display(), call.trim_end());
        for child in read("children").split_whitespace().flat_map(str::parse) {
            lines += &describe_threads(child);
        }
    }
    lines
}
