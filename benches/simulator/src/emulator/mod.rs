//! Runs this process's own machine code on the model, so the locks under test are the released binaries.

#[cfg(not(target_arch = "x86_64"))]
compile_error!("the simulator runs the host's own code, and knows only x86-64");

mod cpu;
pub mod guest;
mod identity;
mod instruction;
mod patch;
mod syscall;
#[cfg(test)]
mod tests;

use std::os::unix::process::CommandExt;
use std::process::{self, Command};

use anyhow::Result;

use crate::model::machine::{Machine, Time};
use crate::model::{self, Totals};

/// Sets up a process that is to call [`run`].
pub fn prepare(command: &mut Command, machine: &Machine) {
    // Unicorn has no AVX, nor XSAVE for lazy binding. The rseq area would name the host's CPU.
    const TUNABLES: &str = "glibc.pthread.rseq=0:glibc.cpu.hwcaps=\
        -AVX,-AVX2,-AVX512F,-AVX512VL,-AVX_Fast_Unaligned_Load,-ERMS,-FSRM,-SSSE3";
    command.env("GLIBC_TUNABLES", TUNABLES);
    command.env("LD_BIND_NOW", "1");
    // `/sys` describes the host.
    command.env("LOCKWORK_CPU_GROUPS", machine.cpu_groups());
    // SAFETY: the closure only makes system calls. If they are refused, the run goes on without them.
    unsafe {
        command.pre_exec(|| {
            // Locks hash addresses, so results repeat exactly only if addresses do.
            libc::personality(libc::ADDR_NO_RANDOMIZE as _);
            // Each engine would have a huge page cleared for its few kilobytes of code.
            libc::prctl(libc::PR_SET_THP_DISABLE, 1, 0, 0, 0);
            Ok(())
        })
    };
}

/// Runs `body(index)`, which must not return, on each thread for `span`. The threads are left where
/// they stand, perhaps holding libc's locks, so the process should do no more than report and exit.
pub fn run(
    machine: &'static Machine,
    threads: usize,
    span: Time,
    body: impl Fn(usize) + 'static,
) -> Result<Totals> {
    patch::divert_vdso()?;
    let identities = identity::borrow(threads)?;
    Ok(model::run(machine, threads, span, move |thread| {
        if let Err(error) = cpu::run(thread, identities[thread.index], &body) {
            eprintln!("{error:#}");
            process::abort();
        }
    }))
}
