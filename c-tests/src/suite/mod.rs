//! A suite is one C program full of cases, and the variants that it runs under.

mod build;

use std::env;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result};

pub use build::build_all;

use crate::platform::{self, DROP_IN};
use crate::variant::Variant;
use crate::watchdog;

#[derive(Clone, Copy, PartialEq)]
enum Subject {
    /// Calls `lockwork.h` and links the library.
    Linked,
    /// Opens the library at run time.
    Opened,
    /// Knows nothing of Lockwork.
    Pthread,
}

pub struct Suite {
    pub name: &'static str,
    subject: Subject,
    /// Files and folders of `c-tests/`, beside `harness/`.
    sources: &'static [&'static str],
    /// An allocator to preload, and whether it goes ahead of the drop-in.
    allocator: Option<(&'static str, bool)>,
    /// A case that does not hold for this suite even without the drop-in.
    omitted: Option<&'static str>,
}

const fn suite(name: &'static str, subject: Subject, sources: &'static [&'static str]) -> Suite {
    Suite {
        name,
        subject,
        sources,
        allocator: None,
        omitted: None,
    }
}

const fn on_allocator(name: &'static str, library: &'static str, first: bool) -> Suite {
    Suite {
        allocator: Some((library, first)),
        ..suite(name, Subject::Pthread, &["allocators/allocator.c"])
    }
}

pub static SUITES: &[Suite] = &[
    suite("library", Subject::Linked, &["shared", "library"]),
    suite("dlopen", Subject::Opened, &["dlopen"]),
    suite("drop-in", Subject::Pthread, &["shared", "drop-in"]),
    suite("drop-in-cxx", Subject::Pthread, &["drop-in-cxx"]),
    suite("drop-in-own-malloc", Subject::Pthread, &["allocators"]),
    on_allocator("drop-in-jemalloc", "libjemalloc.so.2", false),
    on_allocator("drop-in-jemalloc-first", "libjemalloc.so.2", true),
    Suite {
        // tcmalloc has no fork handlers, so a child can find its spin locks taken.
        omitted: Some("allocator/fork_while_others_allocate"),
        ..on_allocator("drop-in-tcmalloc", "libtcmalloc_minimal.so.4", false)
    },
];

/// The library's suite covers every policy. Under the drop-in, these topics show that the choice
/// of policy arrives.
const WAIT_POLICY_TOPICS: [&str; 2] = ["waiting/", "exclusion/"];

/// One `CASE` of a C file.
pub struct Case {
    pub name: String,
    when: String,
    /// Why the case cannot run here.
    pub obstacle: Option<String>,
}

impl Suite {
    fn program(&self) -> Result<PathBuf> {
        let suffix = platform::other_glibc().map_or("", |_| "-on-other-glibc");
        platform::output(&format!("{}{suffix}", self.name))
    }

    pub fn cases(&self) -> Result<Vec<Case>> {
        let missing_allocator = self.allocator.and_then(|(library, _)| {
            let missing = platform::system_library(library).is_none();
            missing.then(|| format!("{library} is not installed"))
        });
        let mut list = platform::launch(&self.program()?, &[]);
        let lines = watchdog::run(list.arg("--list"))?.quiet_success()?;
        let parse = |line: &str| {
            let (name, rest) = line.split_once('\t')?;
            let (when, needs_hardware) = rest.split_once('\t')?;
            let emulated = platform::emulator().is_some() && !needs_hardware.is_empty();
            Some(Case {
                name: name.into(),
                when: when.into(),
                obstacle: (missing_allocator.clone())
                    .or_else(|| emulated.then(|| needs_hardware.into())),
            })
        };
        let cases = lines.lines().map(parse).collect::<Option<_>>();
        cases.with_context(|| format!("{} listed its cases as:\n{lines}", self.name))
    }

    pub fn variants(&self, case: &Case) -> Vec<Variant> {
        if self.omitted == Some(&case.name) {
            return Vec::new();
        }
        let on_policy = |topic| case.name.starts_with(topic);
        let (mut variants, every_wait) = match self.subject {
            Subject::Linked => (Variant::of_library(), true),
            Subject::Opened => (Variant::of_library(), false),
            Subject::Pthread => (
                Variant::of_drop_in(),
                WAIT_POLICY_TOPICS.into_iter().any(on_policy),
            ),
        };
        variants.retain(|it| (every_wait || it.chosen_wait().is_none()) && it.fits(&case.when));
        variants
    }

    pub fn command(&self, case: &Case, variant: Variant) -> Result<Command> {
        let mut preload = Vec::new();
        if matches!(variant, Variant::DropIn(..) | Variant::Control) {
            preload.push(platform::built(DROP_IN)?.display().to_string());
        }
        if let Some((library, first)) = self.allocator {
            preload.insert(if first { 0 } else { preload.len() }, library.into());
        }

        let mut variables = vec![
            ("LOCKWORK_LOCK", variant.lock_name().into()),
            ("TRAITS", variant.traits().join(" ")),
        ];
        if let Some(wait) = variant.chosen_wait() {
            variables.push(("LOCKWORK_WAIT", wait.name().into()));
        }
        if !preload.is_empty() {
            variables.push(("LD_PRELOAD", preload.join(":")));
        }
        if let Ok(milliseconds) = env::var("LOCKWORK_TEST_STRESS_MS") {
            variables.push(("LOCKWORK_TEST_STRESS_MS", milliseconds));
        }
        let mut command = platform::launch(&self.program()?, &variables);
        command.arg(&case.name);
        Ok(command)
    }
}
