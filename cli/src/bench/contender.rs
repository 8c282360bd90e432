//! The locks that the benchmark measures.

use std::fmt::{self, Display};
use std::mem;

use lockwork::{Kind, Wait, ffi};
use lockwork_harness as harness;
use serde::ser::{Serialize, SerializeStruct, Serializer};

use crate::launch::Lock;

/// A lock and its way of waiting. It displays as `mcs`, or `mcs/spin` if that is not the default.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Contender {
    pub lock: Lock,
    pub wait: Wait,
}

impl Contender {
    pub const PTHREAD: Self = Self {
        lock: Lock::Pthread,
        wait: Wait::Default,
    };

    /// `pthread`, then each of `locks` once for every one of `waits` that makes a difference to it.
    pub fn lineup(locks: impl IntoIterator<Item = Lock>, waits: &[Wait]) -> Vec<Self> {
        let mut lineup = vec![Self::PTHREAD];
        for lock in locks {
            let takes_wait = matches!(lock, Lock::Kind(kind) if kind.takes_wait());
            for &wait in if takes_wait { waits } else { &[Wait::Default] } {
                let contender = Self { lock, wait };
                if !lineup.contains(&contender) {
                    lineup.push(contender);
                }
            }
        }
        lineup
    }

    /// The functions that a C program would call.
    pub fn functions(self) -> harness::Lock {
        let Lock::Kind(kind) = self.lock else {
            return harness::Lock::pthread();
        };
        // SAFETY: `init` gets storage for a `lock_t`, an all-zero `lock_attr_t` is valid, and the
        // last two functions are those that go with `lock_init`.
        unsafe {
            let init = move |lock| {
                let mut attr = mem::zeroed();
                ffi::lock_attr_init(&mut attr);
                ffi::lock_attr_set_kind(&mut attr, kind as i32);
                ffi::lock_attr_set_wait(&mut attr, self.wait as i32);
                ffi::lock_init(lock, &attr)
            };
            harness::Lock::new(init, ffi::lock_acquire, ffi::lock_release)
        }
    }
}

/// Whether this kernel can run `lock`. glibc's own inheriting mutex needs the same futex calls as
/// `pi`, and refuses to be initialised without them.
pub fn supported(lock: &Lock) -> bool {
    *lock != Lock::Kind(Kind::Pi) || harness::Lock::pthread_inherit().instantiate().is_ok()
}

impl Display for Contender {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self.wait {
            Wait::Default => write!(out, "{}", self.lock),
            wait => write!(out, "{}/{}", self.lock, wait.name()),
        }
    }
}

impl Serialize for Contender {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("Contender", 2)?;
        fields.serialize_field("lock", self.lock.name())?;
        fields.serialize_field("wait", self.wait.name())?;
        fields.end()
    }
}
