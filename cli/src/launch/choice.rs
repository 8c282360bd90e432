//! Locks and wait policies by name.

use std::ffi::OsStr;
use std::fmt;

use clap::builder::{PossibleValue, TypedValueParser};
use lockwork::{Kind, Wait};

/// The environment variable that tells the drop-in which lock to use.
pub const LOCK_VARIABLE: &str = "LOCKWORK_LOCK";
/// The environment variable that tells the drop-in how to wait.
pub const WAIT_VARIABLE: &str = "LOCKWORK_WAIT";

/// One of our kinds, or glibc's mutex.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lock {
    Pthread,
    Kind(Kind),
}

impl Lock {
    /// `pthread`, then every kind.
    pub fn all() -> impl Iterator<Item = Self> {
        std::iter::once(Self::Pthread).chain(Kind::ALL.iter().copied().map(Self::Kind))
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Pthread => "pthread",
            Self::Kind(kind) => kind.name(),
        }
    }

    /// Reads a name as the drop-in does. The error lists the valid names.
    pub fn parse(name: &str) -> Result<Self, String> {
        if name.trim().eq_ignore_ascii_case(Self::Pthread.name()) {
            return Ok(Self::Pthread);
        }
        Kind::from_name(name.as_bytes())
            .map(Self::Kind)
            .ok_or_else(|| unknown("lock", name, &lock_names()))
    }
}

impl fmt::Display for Lock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// Reads a wait policy's name as the drop-in does. The error lists the valid names.
pub fn parse_wait(name: &str) -> Result<Wait, String> {
    Wait::from_name(name.as_bytes()).ok_or_else(|| unknown("wait policy", name, &wait_names()))
}

/// [`Lock::parse`] for clap.
pub fn lock_parser() -> impl TypedValueParser<Value = Lock> {
    Named {
        parse: Lock::parse,
        names: lock_names(),
    }
}

/// [`parse_wait`] for clap.
pub fn wait_parser() -> impl TypedValueParser<Value = Wait> {
    Named {
        parse: parse_wait,
        names: wait_names(),
    }
}

fn lock_names() -> Vec<&'static str> {
    Lock::all().map(Lock::name).collect()
}

fn wait_names() -> Vec<&'static str> {
    Wait::ALL.iter().map(|wait| wait.name()).collect()
}

fn unknown(what: &str, name: &str, valid: &[&str]) -> String {
    format!("unknown {what} {name:?}; choose from {}", valid.join(", "))
}

/// Offers `names` to help pages and completions, yet accepts every spelling that `parse` does,
/// which clap's own list of possible values would not.
#[derive(Clone)]
struct Named<T> {
    parse: fn(&str) -> Result<T, String>,
    names: Vec<&'static str>,
}

impl<T: Clone + Send + Sync + 'static> TypedValueParser for Named<T> {
    type Value = T;

    fn parse_ref(
        &self,
        command: &clap::Command,
        arg: Option<&clap::Arg>,
        value: &OsStr,
    ) -> Result<T, clap::Error> {
        self.parse.parse_ref(command, arg, value)
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        Some(Box::new(self.names.iter().copied().map(PossibleValue::new)))
    }
}
