//! The libraries in code that is loaded late, when glibc has almost no static TLS left to give.

use std::fs;

use anyhow::Result;
use lockwork_c_tests::platform::{self, ARCHIVE, LIBRARY};
use lockwork_c_tests::{elf, watchdog};

#[test]
fn two_dozen_plugins_with_thread_local_data_link_the_archive() -> Result<()> {
    let archive = platform::built(ARCHIVE)?.display().to_string();
    let flags = [
        "-shared",
        "-fPIC",
        &archive,
        "-Wl,--gc-sections,--strip-debug",
    ];
    let plugin = platform::build_plain("plugin.so", "programs/plugin.c", &flags)?;
    let host = platform::build_plain("plugin_host", "programs/plugin_host.c", &[])?;

    let mut command = platform::launch(&host, &[]);
    for number in 0..24 {
        let copy = platform::output(&format!("plugin-{number}.so"))?;
        fs::copy(&plugin, &copy)?;
        command.arg(copy);
    }
    watchdog::run(&mut command)?.quiet_success().map(drop)
}

#[test]
fn two_copies_of_the_library_share_locks_across_an_unloading() -> Result<()> {
    let archive = platform::built(ARCHIVE)?.display().to_string();
    let flags = ["-shared", "-fPIC", &archive, "-Wl,--exclude-libs,ALL"];
    let plugin = platform::build_plain("copy_plugin.so", "programs/copy_plugin.c", &flags)?;
    let host = platform::build_plain("copy_host", "programs/copy_host.c", &[&archive])?;

    let mut command = platform::launch(&host, &[]);
    command.arg(plugin);
    // qemu-user aborts when a threaded program's child starts a thread.
    if platform::emulator().is_none() {
        command.arg("fork");
    }
    watchdog::run(&mut command)?.quiet_success().map(drop)
}

#[test]
fn the_shared_library_needs_no_static_tls() -> Result<()> {
    assert!(!elf::needs_static_tls(&platform::built(LIBRARY)?)?);
    Ok(())
}
