//! What the command's tests share: a scratch folder, fixtures, and runs under a time limit.

// Each test file compiles this module for itself and uses a part of it.
#![allow(dead_code)]

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{SigHandler, Signal, kill, killpg, signal};
use nix::unistd::Pid;
use tempfile::{NamedTempFile, TempDir};

/// Long enough for a loaded machine: reaching it means a hang.
const TIME_LIMIT: Duration = Duration::from_secs(60);

pub const LOCKWORK: &str = env!("CARGO_BIN_EXE_lockwork");

/// A folder for one test, removed when it ends.
pub struct Scratch(TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(TempDir::with_prefix("lockwork-test-").expect("create a scratch folder"))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Compiles `tests/fixtures/<fixture>` as C or C++, by its extension. Warnings are errors.
    pub fn compile(&self, fixture: &str, flags: &[&str]) -> PathBuf {
        let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures");
        let source = fixtures.join(fixture);
        let program = self.0.path().join(source.file_stem().expect("a file name"));
        let (variable, usual) = match fixture.ends_with(".cpp") {
            true => ("CXX", "c++"),
            false => ("CC", "cc"),
        };
        let mut compiler = Command::new(std::env::var_os(variable).unwrap_or(usual.into()));
        compiler.args(["-Wall", "-Wextra", "-Werror", "-pthread", "-o"]);
        run(compiler.arg(&program).arg(&source).args(flags)).success();
        program
    }

    /// Writes an executable file; `text` brings its own `#!` line.
    pub fn script(&self, name: &str, text: impl AsRef<[u8]>) -> PathBuf {
        let draft = self.path(".draft");
        fs::write(&draft, text).expect("write the script");
        self.install(&draft, name)
    }

    /// Copies `file` here as an executable. Another process does the writing: a descriptor of
    /// ours could be held open by another test's `fork`, and `exec` would fail with ETXTBSY.
    pub fn install(&self, file: impl AsRef<Path>, name: &str) -> PathBuf {
        let copy = self.path(name);
        let mut install = Command::new("install");
        run(install.arg("-Dm755").arg(file.as_ref()).arg(&copy)).success();
        copy
    }

    /// The command under test, working and caching in this folder.
    pub fn lockwork(&self) -> Command {
        self.command(LOCKWORK)
    }

    /// Any program, with the surroundings that [`Self::lockwork`] has.
    pub fn command(&self, program: impl AsRef<Path>) -> Command {
        let mut command = Command::new(program.as_ref());
        command
            .current_dir(self.0.path())
            .env("XDG_CACHE_HOME", self.path("cache"))
            .env_remove("LD_PRELOAD")
            .env_remove("LOCKWORK_LOCK")
            .env_remove("LOCKWORK_RWLOCK")
            .env_remove("LOCKWORK_WAIT");
        command
    }
}

/// Runs `command` to its end.
#[track_caller]
pub fn run(command: &mut Command) -> Finished {
    start(command).finish()
}

/// Starts `command` in a process group of its own, with no input and its output captured.
#[track_caller]
pub fn start(command: &mut Command) -> Running {
    let [stdout, stderr] = [(); 2].map(|()| NamedTempFile::new().expect("create a capture file"));
    let appending = |file: &NamedTempFile| {
        let file = File::options().append(true).open(file);
        file.expect("open the capture file")
    };
    command.process_group(0).stdin(Stdio::null());
    // A shell's background job ignores Ctrl-C, and so would everything that it starts.
    // SAFETY: `signal` is async-signal-safe, and no handler is installed.
    unsafe { command.pre_exec(|| Ok(signal(Signal::SIGINT, SigHandler::SigDfl).map(drop)?)) };
    command.stdout(appending(&stdout));
    command.stderr(appending(&stderr));
    match command.spawn() {
        Ok(child) => Running {
            child,
            stdout,
            stderr,
        },
        Err(error) => panic!("cannot start {command:?}: {error}"),
    }
}

/// Polls until `done`, and says whether that came within the time limit.
pub fn eventually(mut done: impl FnMut() -> bool) -> bool {
    let deadline = Instant::now() + TIME_LIMIT;
    while !done() {
        if Instant::now() > deadline {
            return false;
        }
        std::thread::sleep(Duration::from_millis(5));
    }
    true
}

pub fn read_json(path: impl AsRef<Path>) -> serde_json::Value {
    serde_json::from_str(&read_text(path)).expect("valid JSON")
}

pub fn read_text(path: impl AsRef<Path>) -> String {
    let path = path.as_ref();
    let bytes = fs::read(path).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
    String::from_utf8_lossy(&bytes).into_owned()
}

/// A started command. If it is dropped while it runs, its process group is killed.
pub struct Running {
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Running {
    pub fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id() as i32)
    }

    pub fn signal(&self, signal: Signal) {
        kill(self.pid(), signal).expect("signal the process");
    }

    /// Signals the whole group, as a terminal does for Ctrl-C.
    pub fn signal_group(&self, signal: Signal) {
        killpg(self.pid(), signal).expect("signal the process group");
    }

    #[track_caller]
    pub fn wait_for_stdout(&self, text: &str) {
        let seen = eventually(|| read_text(&self.stdout).contains(text));
        assert!(seen, "{text:?} never came\n{}", self.output());
    }

    #[track_caller]
    pub fn wait_for_stderr(&self, text: &str) {
        let seen = eventually(|| read_text(&self.stderr).contains(text));
        assert!(seen, "{text:?} never came\n{}", self.output());
    }

    #[track_caller]
    pub fn finish(mut self) -> Finished {
        let ended = eventually(|| self.has_ended());
        assert!(ended, "still running at the time limit\n{}", self.output());
        Finished {
            status: self.child.wait().expect("wait for the process"),
            stdout: read_text(&self.stdout),
            stderr: read_text(&self.stderr),
        }
    }

    fn has_ended(&mut self) -> bool {
        !matches!(self.child.try_wait(), Ok(None))
    }

    fn output(&self) -> String {
        let (stdout, stderr) = (read_text(&self.stdout), read_text(&self.stderr));
        format!("stdout:\n{stdout}\nstderr:\n{stderr}")
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if !self.has_ended() {
            let _ = killpg(self.pid(), Signal::SIGKILL);
            let _ = self.child.wait();
        }
    }
}

#[derive(Debug)]
pub struct Finished {
    pub status: ExitStatus,
    pub stdout: String,
    pub stderr: String,
}

impl Finished {
    /// Asserts an exit status of 0.
    #[track_caller]
    pub fn success(self) -> Self {
        self.exits(0)
    }

    /// Asserts the exit status.
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        let (stdout, stderr) = (&self.stdout, &self.stderr);
        assert_eq!(self.status.code(), Some(code), "\n{stdout}\n{stderr}");
        self
    }

    /// Asserts that standard error holds `text`.
    #[track_caller]
    pub fn complains(self, text: &str) -> Self {
        assert!(self.stderr.contains(text), "no {text:?} in {self:#?}");
        self
    }

    /// Asserts that standard output holds `text`.
    #[track_caller]
    pub fn prints(self, text: &str) -> Self {
        assert!(self.stdout.contains(text), "no {text:?} in {self:#?}");
        self
    }
}
