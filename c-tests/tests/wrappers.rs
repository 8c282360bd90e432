//! Libraries behind the drop-in that wrap pthread's calls. The oracle is the same program and
//! library with no drop-in.

use std::path::{Path, PathBuf};
use std::{fs, thread};

use anyhow::Result;
use lockwork_c_tests::platform::{self, DROP_IN};
use lockwork_c_tests::watchdog;

/// A name for this test's own output.
fn own(name: &str) -> String {
    format!("{}-{name}", thread::current().name().unwrap_or_default())
}

/// The wrapper that `flags` choose in `wrapper.c`.
fn library(flags: &[&str]) -> Result<String> {
    let flags = [&["-shared", "-fPIC"], flags].concat();
    let library = platform::build_plain(&own("wrapper.so"), "programs/wrapper.c", &flags)?;
    Ok(library.display().to_string())
}

fn with_versions(wrapper: &str) -> Result<String> {
    let script = platform::source("programs/wrapper.map");
    library(&[
        wrapper,
        &format!("-Wl,--version-script={}", script.display()),
    ])
}

fn drop_in() -> Result<String> {
    Ok(platform::built(DROP_IN)?.display().to_string())
}

fn run(program: &Path, preload: &[&str], lock: &str, arguments: &[&str]) -> Result<String> {
    let variables = [
        ("LD_PRELOAD", preload.join(":")),
        ("LOCKWORK_LOCK", lock.into()),
    ];
    watchdog::run(platform::launch(program, &variables).args(arguments))?.quiet_success()
}

/// The wrappers that the drop-in lists for the command.
fn listed(program: &Path, preload: &[&str]) -> Result<String> {
    let list = platform::output(&own("list"))?;
    fs::write(&list, "")?;
    let variables = [
        ("LD_PRELOAD", preload.join(":")),
        ("LOCKWORK_WRAPPERS_FILE", list.display().to_string()),
    ];
    watchdog::run(&mut platform::launch(program, &variables))?.quiet_success()?;
    Ok(fs::read_to_string(list)?)
}

fn program(libraries: &[&str]) -> Result<PathBuf> {
    let name = own(&format!("wrapped-{}", libraries.len()));
    let flags = [&["-rdynamic", "-Wl,--no-as-needed"], libraries].concat();
    platform::build_plain(&name, "programs/wrapped.c", &flags)
}

/// The wrapper sees just the calls that it sees on glibc, among them `seen`. `whose` is what
/// the mutex is under `mcs`, and the read-write lock under the default.
fn check(wrapper: &str, seen: &str, whose: [&str; 2]) -> Result<()> {
    let (drop_in, plain, linked) = (drop_in()?, program(&[])?, program(&[wrapper])?);
    let expected = run(&linked, &[], "", &[])?;
    assert!(expected.contains(&format!("): {seen} ")), "{expected}");
    for lock in ["adaptive", "mcs", "pthread"] {
        assert_eq!(run(&linked, &[&drop_in], lock, &[])?, expected, "{lock}");
        let preloaded = run(&plain, &[&drop_in, wrapper], lock, &[])?;
        assert_eq!(preloaded, expected, "{lock}");
    }
    let list = listed(&linked, &[&drop_in])?;
    assert!(list.contains(&format!("{seen} {wrapper}\n")), "{list}");
    check_whose(&linked, &[&drop_in], whose)
}

fn check_whose(program: &Path, preload: &[&str], [mutex, rwlock]: [&str; 2]) -> Result<()> {
    let whose = |lock| run(program, preload, lock, &["whose"]);
    assert_eq!(whose("mcs")?.split(' ').next(), Some(mutex));
    assert_eq!(whose("adaptive")?.split(' ').nth(1), Some(rwlock));
    Ok(())
}

const MUTEX_LEFT: [&str; 2] = ["glibc", "swapped"];
const RWLOCK_LEFT: [&str; 2] = ["swapped", "glibc"];
const NEITHER_LEFT: [&str; 2] = ["swapped", "swapped"];

#[test]
fn a_mutex_wrapper_gets_each_call_by_its_own_name() -> Result<()> {
    check(
        &library(&["-DMUTEX"])?,
        "pthread_mutex_clocklock",
        MUTEX_LEFT,
    )
}

#[test]
fn one_function_that_forwards_by_libcs_handle() -> Result<()> {
    check(
        &library(&["-DUNLOCK_ONLY"])?,
        "pthread_mutex_unlock",
        MUTEX_LEFT,
    )
}

#[test]
fn one_that_forwards_by_an_alias_from_inside_malloc() -> Result<()> {
    check(&library(&["-DBY_ALIAS"])?, "pthread_mutex_lock", MUTEX_LEFT)
}

#[test]
fn one_that_accepts_a_null_pointer() -> Result<()> {
    check(
        &library(&["-DACCEPTS_NULL"])?,
        "pthread_mutex_lock",
        MUTEX_LEFT,
    )
}

#[test]
fn a_c11_mutex_in_a_format_of_its_own() -> Result<()> {
    check(&library(&["-DOWN_MUTEX"])?, "mtx_lock", MUTEX_LEFT)
}

#[test]
fn condition_waits_that_forward() -> Result<()> {
    check(&library(&["-DCOND"])?, "pthread_cond_clockwait", MUTEX_LEFT)
}

#[test]
fn a_condition_wait_that_does_not_forward() -> Result<()> {
    check(
        &library(&["-DOWN_COND"])?,
        "pthread_cond_timedwait",
        MUTEX_LEFT,
    )
}

#[test]
fn a_c11_condition_wait() -> Result<()> {
    check(&library(&["-DC11"])?, "cnd_timedwait", MUTEX_LEFT)
}

#[test]
fn a_read_write_lock() -> Result<()> {
    check(
        &library(&["-DRWLOCK"])?,
        "pthread_rwlock_clockwrlock",
        RWLOCK_LEFT,
    )
}

#[test]
fn a_spin_lock_by_an_indirect_function() -> Result<()> {
    check(&library(&["-DSPIN"])?, "pthread_spin_lock", NEITHER_LEFT)
}

#[test]
fn a_library_with_the_older_hash_table() -> Result<()> {
    let wrapper = library(&["-DMUTEX", "-Wl,--hash-style=sysv"])?;
    check(&wrapper, "pthread_mutex_lock", MUTEX_LEFT)
}

#[test]
fn a_wrapper_for_each_version() -> Result<()> {
    check(
        &with_versions("-DVERSIONS")?,
        "pthread_cond_timedwait",
        MUTEX_LEFT,
    )
}

#[test]
fn what_the_program_would_not_call_is_no_wrapper() -> Result<()> {
    let (drop_in, plain) = (drop_in()?, program(&[])?);
    let expected = run(&plain, &[], "", &[])?;
    let check_behind = |other: &str| {
        assert_eq!(run(&plain, &[&drop_in, other], "mcs", &[])?, expected);
        assert_eq!(listed(&plain, &[&drop_in, other])?, "");
        check_whose(&plain, &[&drop_in, other], NEITHER_LEFT)
    };
    check_behind(&with_versions("-DOLD_VERSION")?)?;
    check_behind(&with_versions("-DIMPORTS_ITS_NAME")?)?;
    check_behind("libpthread.so.0")?;

    let copy = platform::output(&own("copy.so"))?;
    fs::copy(&drop_in, &copy)?;
    check_behind(&copy.display().to_string())?;

    let behind_libc = [&drop_in, "libc.so.6", &library(&["-DMUTEX"])?];
    check_whose(&plain, &behind_libc, NEITHER_LEFT)
}

/// A library that wraps no lock call changes nothing, wherever it comes in the search order.
fn check_harmless(library: &str) -> Result<()> {
    let (drop_in, plain) = (drop_in()?, program(&[])?);
    let expected = run(&plain, &[library], "", &[])?;
    for preload in [[&drop_in, library], [library, &drop_in]] {
        for lock in ["adaptive", "mcs", "cohort"] {
            assert_eq!(run(&plain, &preload, lock, &[])?, expected, "{lock}");
        }
        let variables = [
            ("LD_PRELOAD", preload.join(":")),
            ("LOCKWORK_CPU_GROUPS", "0:1".into()),
        ];
        let grouped = watchdog::run(&mut platform::launch(&plain, &variables))?;
        assert_eq!(grouped.quiet_success()?, expected);
        check_whose(&plain, &preload, NEITHER_LEFT)?;
    }
    Ok(())
}

#[test]
fn a_runtime_with_thread_handles_of_its_own() -> Result<()> {
    check_harmless(&library(&["-DOWN_SELF"])?)
}

#[test]
fn string_functions_that_take_a_mutex() -> Result<()> {
    check_harmless(&library(&["-DSTRINGS", "-fno-builtin"])?)
}

#[test]
fn the_first_lock_call_comes_while_the_loader_is_busy() -> Result<()> {
    let flags = ["-shared", "-fPIC", "-DAWAITS_A_THREAD"];
    let plugin = platform::build_plain(&own("plugin.so"), "programs/wrapper.c", &flags)?;
    check_harmless(&library(&[&format!("-DOPENS=\"{}\"", plugin.display())])?)
}
