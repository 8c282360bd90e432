//! The user's program: where it is, and its arguments.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{fmt, io};

use anyhow::{Context, Result, bail};

use super::locate::locate;
use super::{inherited, obstacle};

/// A program that exists and that the drop-in can be loaded into.
pub struct Program {
    path: PathBuf,
    argv: Vec<OsString>,
}

impl Program {
    /// Looks for `argv[0]` as a shell would, and refuses a program that would ignore the drop-in.
    pub fn find(argv: &[OsString]) -> Result<Self> {
        let name = argv.first().context("no program to run")?;
        let path = locate(name).map_err(|cause| CannotStart::new(name, cause))?;
        if let Some((file, why)) = obstacle::find(&path) {
            let interpreter = format!("its interpreter {}", file.display());
            let subject = if file == path { "it" } else { &interpreter };
            bail!(
                "the drop-in cannot take effect in {}: {subject} {why}",
                path.display()
            );
        }
        let argv = argv.to_vec();
        Ok(Self { path, argv })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The command that starts the program as it is.
    pub fn command(&self) -> Command {
        let mut command = Command::new(&self.path);
        command.arg0(&self.argv[0]).args(&self.argv[1..]);
        inherited::restore_sigpipe(&mut command);
        command
    }

    /// Explains a failure to start [`Self::command`].
    pub fn cannot_start(&self, cause: io::Error) -> CannotStart {
        CannotStart::new(&self.argv[0], cause)
    }

    /// The name and the arguments, for reports.
    pub fn words(&self) -> Vec<String> {
        let text = |word: &OsString| word.to_string_lossy().into_owned();
        self.argv.iter().map(text).collect()
    }
}

/// The command line, quoted for a shell.
impl fmt::Display for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let words: Vec<_> = self.argv.iter().map(|word| quote(word)).collect();
        f.write_str(&words.join(" "))
    }
}

/// `word` as it must be typed into a shell, after the command's name.
pub fn quote(word: &OsStr) -> String {
    let plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"%+,-./:=@_".contains(byte);
    match word.to_str() {
        // shlex would quote `--threads=8`, which needs it only in a command's place.
        Some(text) if !text.is_empty() && text.as_bytes().iter().all(plain) => text.to_owned(),
        Some(text) if !text.contains(char::is_control) => shlex::try_quote(text)
            .expect("NUL is a control character")
            .into_owned(),
        _ => format!("$'{}'", word.as_bytes().escape_ascii()),
    }
}

/// The program is missing, or cannot be executed.
#[derive(Debug)]
pub struct CannotStart {
    name: PathBuf,
    cause: io::Error,
}

impl CannotStart {
    fn new(name: &OsStr, cause: io::Error) -> Self {
        let name = name.into();
        Self { name, cause }
    }

    /// The status that a shell would give.
    pub fn exit_status(&self) -> u8 {
        match self.cause.kind() {
            io::ErrorKind::NotFound => 127,
            _ => 126,
        }
    }
}

impl fmt::Display for CannotStart {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "cannot run {}: {}", self.name.display(), self.cause)
    }
}

impl std::error::Error for CannotStart {}
