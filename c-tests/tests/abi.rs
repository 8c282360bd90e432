//! Pins what compiled programs depend on. The files in `abi/` may gain lines; a line that changes
//! or goes breaks programs that are already built.

use std::collections::BTreeSet;
use std::fs;
use std::process::Command;

use anyhow::{Context, Result};
use lockwork_c_tests::elf::{self, Symbol};
use lockwork_c_tests::platform::{self, DROP_IN, LIBRARY, Language, run_tool};
use lockwork_c_tests::watchdog;
use object::elf::{DT_NEEDED, DT_SONAME};

fn pinned(name: &str) -> Result<String> {
    Ok(fs::read_to_string(platform::source("abi").join(name))?)
}

/// Every version of every function of libc's that takes a lock or a condition variable.
fn libcs_lock_calls() -> Result<BTreeSet<Symbol>> {
    const FAMILIES: [&str; 6] = [
        "pthread_mutex_",
        "pthread_cond_",
        "pthread_rwlock_",
        "pthread_spin_",
        "mtx_",
        "cnd_",
    ];
    let other = platform::other_glibc().map(|dir| dir.join("libc.so.6"));
    let libc = other.or_else(|| platform::system_library("libc.so.6"));
    let mut calls = elf::exports(&libc.context("the compiler finds no libc")?)?;
    calls.retain(|call| {
        let name = call.name.trim_start_matches('_');
        FAMILIES.iter().any(|family| name.starts_with(family))
    });
    Ok(calls)
}

#[test]
fn exported_names() -> Result<()> {
    for (library, list) in [(LIBRARY, "library.txt"), (DROP_IN, "drop-in.txt")] {
        let expected: BTreeSet<_> = pinned(list)?.lines().map(String::from).collect();
        let exports = elf::exports(&platform::built(library)?)?.into_iter();
        let names: BTreeSet<_> = exports.map(|symbol| symbol.name).collect();
        assert_eq!(names, expected, "{library}");
    }
    Ok(())
}

/// A call that the drop-in missed would hand glibc an object in our format.
#[test]
fn the_drop_in_replaces_exactly_libcs_lock_calls() -> Result<()> {
    let mut expected = libcs_lock_calls()?;
    // The plain name serves any version that a later glibc adds.
    expected.extend(libcs_lock_calls()?.into_iter().map(|call| Symbol {
        version: None,
        ..call
    }));
    let exports = elf::exports(&platform::built(DROP_IN)?)?;
    let differences: Vec<_> = exports.symmetric_difference(&expected).collect();
    assert!(differences.is_empty(), "{differences:#?}");
    Ok(())
}

#[test]
fn a_look_up_by_any_version_finds_the_drop_in() -> Result<()> {
    let program = platform::build_plain("by_version", "programs/by_version.c", &[])?;
    let drop_in = platform::built(DROP_IN)?.display().to_string();
    let mut command = platform::launch(&program, &[("LD_PRELOAD", drop_in)]);
    for Symbol { name, version } in libcs_lock_calls()? {
        command.arg(name).arg(version.context("libc's have one")?);
    }
    assert_eq!(watchdog::run(&mut command)?.quiet_success()?, "");
    Ok(())
}

#[test]
fn nothing_needs_a_newer_glibc_than_the_readme_states() -> Result<()> {
    let numbers = |version: &str| -> Option<Vec<u32>> {
        version.split('.').map(|part| part.parse().ok()).collect()
    };
    let readme = fs::read_to_string(platform::source("../README.md"))?;
    let words: Vec<_> = readme.split_whitespace().collect();
    let stated = words.windows(4).find_map(|words| match words {
        ["glibc", version, "or", later] if later.starts_with("later") => numbers(version),
        _ => None,
    });
    let stated = stated.context("the README does not say `glibc X.Y or later`")?;
    for library in [LIBRARY, DROP_IN] {
        for Symbol { name, version } in elf::imports(&platform::built(library)?)? {
            if let Some(version) = version.as_deref().and_then(|it| it.strip_prefix("GLIBC_")) {
                let is_old_enough = numbers(version).is_some_and(|needed| needed <= stated);
                assert!(is_old_enough, "{library} needs {name} of glibc {version}");
            }
        }
    }
    Ok(())
}

#[test]
fn soname() -> Result<()> {
    let names = elf::dynamic_entries(&platform::built(LIBRARY)?, DT_SONAME)?;
    assert_eq!(names, ["liblockwork.so.0"]);
    Ok(())
}

#[test]
fn only_libc_is_needed() -> Result<()> {
    for library in [LIBRARY, DROP_IN] {
        for needed in elf::dynamic_entries(&platform::built(library)?, DT_NEEDED)? {
            // The dynamic linker is part of glibc.
            let allowed = ["libc.so.", "ld-linux-"];
            let is_allowed = allowed.iter().any(|prefix| needed.starts_with(prefix));
            assert!(is_allowed, "{library} needs {needed}");
        }
    }
    Ok(())
}

#[test]
fn stripped_libraries_fit_in_400_kib() -> Result<()> {
    let strip = run_tool(platform::compiler(Language::C).arg("-print-prog-name=strip"))?;
    for library in [LIBRARY, DROP_IN] {
        let stripped = platform::output(&format!("stripped-{library}"))?;
        let original = platform::built(library)?;
        run_tool(Command::new(&strip).arg(original).arg("-o").arg(&stripped))?;
        let size = stripped.metadata()?.len();
        assert!(size <= 400 * 1024, "{library} is {size} bytes");
    }
    Ok(())
}

#[test]
fn sizes_alignments_and_enum_values() -> Result<()> {
    let program = platform::build_program("abi", "programs/abi.c", Language::C, &[])?;
    let printed = watchdog::run(&mut platform::launch(&program, &[]))?.quiet_success()?;
    assert_eq!(printed, pinned("types.txt")?);
    Ok(())
}
