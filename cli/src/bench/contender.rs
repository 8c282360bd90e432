//! The locks that the benchmark measures.

use std::fmt::{self, Display};
use std::mem;

use anyhow::Result;
use lockwork::{Kind, Wait, ffi};
use lockwork_harness as harness;
use serde::ser::{Serialize, SerializeStruct, Serializer};

use crate::launch::{DropIn, Lock};

/// A lock and its way of waiting. It displays as `mcs`, or `mcs/spin` if that is not the default.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Contender {
    Pthread,
    Library(Kind, Wait),
    /// The default, reached through pthread's names.
    DropIn,
    ReadWrite(Source),
}

/// Whose read-write lock.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Source {
    Pthread,
    Library,
    DropIn,
}

impl Contender {
    pub const ADAPTIVE: Self = Self::Library(Kind::Adaptive, Wait::Default);

    pub const READ_WRITE: [Self; 3] = [
        Self::ReadWrite(Source::Pthread),
        Self::ReadWrite(Source::Library),
        Self::ReadWrite(Source::DropIn),
    ];

    /// `pthread`, then each of `locks` once for every one of `waits` that makes a difference to it.
    pub fn lineup(locks: impl IntoIterator<Item = Lock>, waits: &[Wait]) -> Vec<Self> {
        let mut lineup = vec![Self::Pthread];
        for lock in locks {
            let Lock::Kind(kind) = lock else { continue };
            for &wait in if kind.takes_wait() {
                waits
            } else {
                &[Wait::Default]
            } {
                let contender = Self::Library(kind, wait);
                if !lineup.contains(&contender) {
                    lineup.push(contender);
                }
            }
        }
        lineup
    }

    /// Adds the drop-in to a line-up that has the default.
    pub fn with_drop_in(mut lineup: Vec<Self>) -> Vec<Self> {
        lineup.extend(lineup.contains(&Self::ADAPTIVE).then_some(Self::DropIn));
        lineup
    }

    /// Itself, or for a read-write lock, the mutex from the same place, whose name it shares.
    pub fn namesake(self) -> Self {
        match self {
            Self::ReadWrite(Source::Pthread) => Self::Pthread,
            Self::ReadWrite(Source::Library) => Self::ADAPTIVE,
            Self::ReadWrite(Source::DropIn) => Self::DropIn,
            mutex => mutex,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Pthread => Lock::Pthread.name(),
            Self::Library(kind, _) => kind.name(),
            Self::DropIn => "drop-in",
            Self::ReadWrite(_) => self.namesake().name(),
        }
    }

    pub fn wait(self) -> Wait {
        match self {
            Self::Library(_, wait) => wait,
            _ => Wait::Default,
        }
    }

    /// The functions that a C program would call.
    pub fn functions(self) -> Result<harness::Lock> {
        Ok(match self {
            Self::Pthread => harness::Lock::pthread(),
            Self::Library(kind, wait) => mutex(kind, wait),
            Self::DropIn => harness::Lock::drop_in(DropIn::find()?.path()),
            Self::ReadWrite(Source::Pthread) => harness::Lock::pthread_rw(),
            Self::ReadWrite(Source::Library) => read_write(),
            Self::ReadWrite(Source::DropIn) => harness::Lock::drop_in_rw(DropIn::find()?.path()),
        })
    }
}

fn mutex(kind: Kind, wait: Wait) -> harness::Lock {
    // SAFETY: `init` gets storage for a `lock_t`, an all-zero `lock_attr_t` is valid, and the other
    // functions are those that go with `lock_init`.
    unsafe {
        let init = move |lock| {
            let mut attr = mem::zeroed();
            ffi::lock_attr_init(&mut attr);
            ffi::lock_attr_set_kind(&mut attr, kind as i32);
            ffi::lock_attr_set_wait(&mut attr, wait as i32);
            ffi::lock_init(lock, &attr)
        };
        harness::Lock::new(init, ffi::lock_acquire, ffi::lock_release)
            .with_deadlines(ffi::lock_timed_acquire)
            .with_conditions(
                ffi::lock_cond_wait,
                ffi::lock_cond_signal,
                ffi::lock_cond_broadcast,
            )
    }
}

fn read_write() -> harness::Lock {
    // SAFETY: zero bytes are an unlocked `lock_rw_t`, and these are its functions.
    unsafe {
        harness::Lock::new(|_| 0, ffi::lock_rw_write, ffi::lock_rw_release)
            .with_readers(ffi::lock_rw_read)
    }
}

/// Whether this kernel can run `lock`. glibc's own inheriting mutex needs the same futex calls as
/// `pi`, and refuses to be initialised without them.
pub fn supported(lock: &Lock) -> bool {
    *lock != Lock::Kind(Kind::Pi) || harness::Lock::pthread_inherit().instantiate().is_ok()
}

impl Display for Contender {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self.wait() {
            Wait::Default => write!(out, "{}", self.name()),
            wait => write!(out, "{}/{}", self.name(), wait.name()),
        }
    }
}

impl Serialize for Contender {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("Contender", 2)?;
        fields.serialize_field("lock", self.name())?;
        fields.serialize_field("wait", self.wait().name())?;
        fields.end()
    }
}
