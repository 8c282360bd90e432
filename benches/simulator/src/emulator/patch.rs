//! Rewriting this process's code. Each patch still works if the host runs it.

use std::fs::OpenOptions;
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result};
use libloading::os::unix::Library;

/// Writes over code, as a debugger does. Only this process sees the change.
pub fn write(address: u64, bytes: &[u8]) -> Result<()> {
    let memory = OpenOptions::new().write(true).open("/proc/self/mem");
    let written = memory.and_then(|memory| memory.write_all_at(bytes, address));
    written.context("cannot patch code through /proc/self/mem")
}

/// Turns the vDSO's functions, which would tell the host's time and CPU, into system calls.
pub fn divert_vdso() -> Result<()> {
    // SAFETY: the vDSO is loaded already, and has no constructors.
    let vdso = unsafe { Library::new("linux-vdso.so.1") }?;
    for (name, number) in [
        ("__vdso_clock_gettime", libc::SYS_clock_gettime),
        ("__vdso_gettimeofday", libc::SYS_gettimeofday),
        ("__vdso_getcpu", libc::SYS_getcpu),
    ] {
        // SAFETY: only the symbol's address is used.
        let function = unsafe { vdso.get::<*const u8>(name.as_bytes()) }?;
        let [low, high, ..] = number.to_le_bytes();
        // mov eax, number; syscall; ret
        let stub = [0xb8, low, high, 0, 0, 0x0f, 0x05, 0xc3];
        write(function.addr() as u64, &stub)?;
    }
    Ok(())
}
