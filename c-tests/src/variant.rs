//! The locks that each case runs under, and the traits by which a case picks among them.
//!
//! | trait | the variant … |
//! | --- | --- |
//! | a kind's name | is of that kind |
//! | `library`, `drop-in` | is reached through `lockwork.h`, or through pthread calls |
//! | `lockwork` | is not glibc's mutex |
//! | `defaults` | is `adaptive`, or plain glibc: enough for what the kind does not affect |
//! | `default-wait` | leaves the wait policy alone |
//! | `spins`, `yields`, `parks` | ends up waiting that way |
//! | `first-come` | serves waiters in order of arrival |
//! | `owner-only` | lets no other thread release even a normal lock |
//! | `emulated` | runs under qemu |

use std::env;
use std::ffi::{CStr, c_int};

use anyhow::{Context, Result};
use lockwork::{Kind, Wait};

use crate::platform;

#[derive(Clone, Copy, PartialEq)]
pub enum Variant {
    Library(Kind, Wait),
    DropIn(Kind, Wait),
    /// The drop-in, told to keep glibc's mutex.
    Control,
    /// No drop-in at all: the oracle.
    Glibc,
}

/// Every kind, found as a C program would find them.
pub fn kinds() -> impl Iterator<Item = Kind> {
    (0..).map_while(|number: c_int| {
        let name = lockwork::ffi::lock_kind_name(number);
        // SAFETY: a name that is not null is a static C string.
        let name = (!name.is_null()).then(|| unsafe { CStr::from_ptr(name) })?;
        Some(Kind::from_name(name.to_bytes()).expect("a kind's own name is valid"))
    })
}

/// The one kind that `LOCKWORK_TEST_LOCK` asks for, if it is set.
pub fn chosen_kind() -> Result<Option<Kind>> {
    let Ok(name) = env::var("LOCKWORK_TEST_LOCK") else {
        return Ok(None);
    };
    let kind = Kind::from_name(name.as_bytes()).with_context(|| {
        let names: Vec<_> = kinds().map(Kind::name).collect();
        format!("unknown lock {name:?}; choose from {}", names.join(", "))
    });
    kind.map(Some)
}

fn kinds_and_waits() -> impl Iterator<Item = (Kind, Wait)> {
    kinds().flat_map(|kind| {
        let waits = Wait::ALL.iter().map(move |&wait| (kind, wait));
        waits.filter(|&(kind, wait)| wait == Wait::Default || kind.takes_wait())
    })
}

impl Variant {
    pub fn of_library() -> Vec<Self> {
        kinds_and_waits()
            .map(|(kind, wait)| Self::Library(kind, wait))
            .collect()
    }

    pub fn of_drop_in() -> Vec<Self> {
        let swapped = kinds_and_waits().map(|(kind, wait)| Self::DropIn(kind, wait));
        [Self::Glibc, Self::Control]
            .into_iter()
            .chain(swapped)
            .collect()
    }

    fn lock(self) -> Option<(Kind, Wait)> {
        match self {
            Self::Library(kind, wait) | Self::DropIn(kind, wait) => Some((kind, wait)),
            Self::Control | Self::Glibc => None,
        }
    }

    /// The policy, unless it is left to the kind.
    pub fn chosen_wait(self) -> Option<Wait> {
        let (_, wait) = self.lock()?;
        (wait != Wait::Default).then_some(wait)
    }

    /// The value of `LOCKWORK_LOCK`.
    pub fn lock_name(self) -> &'static str {
        match self {
            Self::Library(kind, _) | Self::DropIn(kind, _) => kind.name(),
            Self::Control => "pthread",
            Self::Glibc => "glibc",
        }
    }

    pub fn name(self) -> String {
        match self.chosen_wait() {
            Some(wait) => format!("{}+{}", self.lock_name(), wait.name()),
            None => self.lock_name().into(),
        }
    }

    /// The values of `LOCKWORK_CPU_GROUPS` to run under, each with an ending for the name.
    pub fn cpu_groups(self) -> Vec<(&'static str, String)> {
        if !matches!(self.lock(), Some((Kind::Cohort, _))) {
            return vec![("", String::new())];
        }
        let each_alone = Vec::from_iter((0..1024).map(|cpu| cpu.to_string())).join(":");
        vec![
            ("+one-group", "0-1023".into()),
            ("+many-groups", each_alone),
        ]
    }

    /// Every trait but the kind's name, and whether this variant has it.
    fn properties(self) -> [(&'static str, bool); 11] {
        let kind = self.lock().map(|(kind, _)| kind);
        let waits = match self.chosen_wait() {
            Some(wait) => wait.name(),
            None => kind.map_or("park", Kind::waits),
        };
        let library = matches!(self, Self::Library(..));
        let first_come = kind.is_some_and(|kind| kind.order() == "first come");
        [
            ("library", library),
            ("drop-in", !library),
            ("lockwork", kind.is_some()),
            (
                "defaults",
                self == Self::Glibc || kind == Some(Kind::Adaptive),
            ),
            ("default-wait", self.chosen_wait().is_none()),
            ("spins", waits.ends_with("spin")),
            ("yields", waits.ends_with("yield")),
            ("parks", waits.ends_with("park")),
            ("first-come", first_come),
            ("owner-only", library && kind == Some(Kind::Pi)),
            ("emulated", platform::emulator().is_some()),
        ]
    }

    pub fn traits(self) -> Vec<&'static str> {
        let held = self.properties().into_iter().filter(|&(_, held)| held);
        held.map(|(name, _)| name)
            .chain([self.lock_name()])
            .collect()
    }

    /// Whether the variant fits a case's `.when`, such as `parks !pi`.
    ///
    /// # Panics
    /// On an unknown trait, which would otherwise switch the case off without a word.
    pub fn fits(self, condition: &str) -> bool {
        condition.split_whitespace().all(|term| {
            let name = term.trim_start_matches('!');
            assert!(
                self.properties().iter().any(|&(known, _)| known == name)
                    || kinds().any(|kind| kind.name() == name),
                "unknown trait `{name}`"
            );
            self.traits().contains(&name) != term.starts_with('!')
        })
    }
}
