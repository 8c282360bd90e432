//! Locks and wait policies by name.

use std::ffi::OsStr;
use std::fmt;

use anyhow::anyhow;
use clap::builder::{PossibleValue, TypedValueParser};
use lockwork::{Kind, Wait};

/// The environment variable that tells the drop-in which lock to use.
pub const LOCK_VARIABLE: &str = "LOCKWORK_LOCK";
/// The environment variable that tells the drop-in how to wait.
pub const WAIT_VARIABLE: &str = "LOCKWORK_WAIT";
/// The environment variable that tells the drop-in which read-write lock to use.
pub const RWLOCK_VARIABLE: &str = "LOCKWORK_RWLOCK";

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

/// Our read-write lock, or glibc's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RwLock {
    Adaptive,
    Pthread,
}

impl RwLock {
    pub const ALL: [Self; 2] = [Self::Adaptive, Self::Pthread];

    pub fn name(self) -> &'static str {
        match self {
            Self::Adaptive => "adaptive",
            Self::Pthread => "pthread",
        }
    }

    /// Reads a name as the drop-in does. The error lists the valid names.
    pub fn parse(name: &str) -> Result<Self, String> {
        let is_named = |rwlock: &Self| name.trim().eq_ignore_ascii_case(rwlock.name());
        let known = Self::ALL.into_iter().find(is_named);
        known.ok_or_else(|| unknown("read-write lock", name, &Self::ALL.map(Self::name)))
    }
}

/// The `--rwlock` option, for a subcommand to flatten into its own.
#[derive(clap::Args, Clone, Copy, Debug, Default)]
pub struct RwLockOption {
    /// The read-write lock to use [default: $LOCKWORK_RWLOCK, or adaptive if the mutex is]
    #[arg(long, value_name = "KIND", value_parser = rwlock_parser())]
    rwlock: Option<RwLock>,
}

impl RwLockOption {
    /// The option, or else the variable. `None` leaves the choice to follow the mutex's.
    pub fn chosen(self) -> anyhow::Result<Option<RwLock>> {
        let value = std::env::var_os(RWLOCK_VARIABLE).unwrap_or_default();
        let name = value.to_string_lossy();
        if self.rwlock.is_some() || name.trim().is_empty() {
            return Ok(self.rwlock);
        }
        let parsed = RwLock::parse(&name).map_err(|it| anyhow!("{RWLOCK_VARIABLE}: {it}"));
        parsed.map(Some)
    }
}

fn rwlock_parser() -> impl TypedValueParser<Value = RwLock> {
    Named {
        parse: RwLock::parse,
        names: RwLock::ALL.map(RwLock::name).into(),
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
