//! Groups of CPUs that share a last-level cache, and which of them the calling thread is in.
//!
//! They are read once, before the first `cohort` lock is made. They only steer the waiting, so a CPU
//! that has come online since, or a thread that has just migrated, costs speed at worst.

mod list;
mod sysfs;

use core::ffi::CStr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicU16};

use super::checkers;
use super::syscall::syscall;
pub use list::{CPUS, Fault};

/// It overrides `/sys`.
pub const VARIABLE: &str = "LOCKWORK_CPU_GROUPS";
/// What to say after a [`Fault`].
pub const ADVICE: &str = "write lists of CPUs with colons between them, as in 0-7,64-71:8-15,72-79";

/// Groups count from 1. The CPUs that no list names are together in group 0.
pub type Group = u16;

struct Groups {
    of_cpu: [AtomicU16; CPUS],
    /// The highest number.
    count: AtomicU16,
    has_rdtscp: AtomicBool,
    is_loaded: AtomicBool,
}

static GROUPS: Groups = Groups {
    of_cpu: [const { AtomicU16::new(0) }; CPUS],
    count: AtomicU16::new(0),
    has_rdtscp: AtomicBool::new(false),
    is_loaded: AtomicBool::new(false),
};

/// Whether [`load`] would take this value of [`VARIABLE`].
pub fn check(setting: &[u8]) -> Result<(), Fault<'_>> {
    list::read_groups(setting, |_, _| {})
}

/// Reads the groups from the value of [`VARIABLE`], or else from `/sys`, unless they are known
/// already. A fault changes nothing. Threads that race here store the same values.
pub fn load<'a>(setting: impl FnOnce() -> Option<&'a [u8]>) -> Result<(), Fault<'a>> {
    checkers::exempt(&raw const GROUPS);
    // Acquire pairs with the Release below.
    if GROUPS.is_loaded.load(Acquire) {
        return Ok(());
    }
    let assign = |cpu: usize, group| {
        GROUPS.of_cpu[cpu % CPUS].store(group, Relaxed);
        GROUPS.count.fetch_max(group, Relaxed);
    };
    match setting().filter(|value| !value.trim_ascii().is_empty()) {
        Some(value) => check(value).and_then(|()| list::read_groups(value, assign))?,
        None => sysfs::read_groups(c"/sys/devices/system/cpu", assign),
    }
    #[cfg(target_arch = "x86_64")]
    {
        const RDTSCP: u32 = 1 << 27;
        #[allow(unused_unsafe, reason = "it is safe only in newer compilers")]
        // SAFETY: every x86-64 processor has the instruction, and this leaf.
        let features = unsafe { core::arch::x86_64::__cpuid(0x8000_0001) }.edx;
        GROUPS.has_rdtscp.store(features & RDTSCP != 0, Relaxed);
    }
    GROUPS.is_loaded.store(true, Release);
    Ok(())
}

/// [`load`], with the process's environment.
pub fn load_from_environment() -> Result<(), Fault<'static>> {
    // SAFETY: `getenv` gives null or a C string, which the program may not change meanwhile.
    load(|| unsafe {
        let value = libc::getenv(c"LOCKWORK_CPU_GROUPS".as_ptr());
        (!value.is_null()).then(|| CStr::from_ptr(value).to_bytes())
    })
}

/// How many groups are known by their CPUs.
#[inline]
pub fn count() -> Group {
    GROUPS.count.load(Relaxed)
}

#[inline]
pub fn of(cpu: usize) -> Group {
    (GROUPS.of_cpu.get(cpu)).map_or(0, |group| group.load(Relaxed))
}

/// The group that the calling thread was in a moment ago.
#[inline]
pub fn current() -> Group {
    of(current_cpu())
}

/// A program can replace `sched_getcpu`, so this asks the processor or the kernel.
#[inline]
fn current_cpu() -> usize {
    let mut cpu = 0u32;
    #[cfg(target_arch = "x86_64")]
    if GROUPS.has_rdtscp.load(Relaxed) {
        // SAFETY: the processor has the instruction.
        unsafe { core::arch::x86_64::__rdtscp(&raw mut cpu) };
        // Linux keeps the CPU's node above these bits, so CPUs from 4,096 up pass for lower ones.
        return cpu as usize & 0xfff;
    }
    // SAFETY: `cpu` is writable.
    let _ = unsafe { syscall(libc::SYS_getcpu, [(&raw mut cpu).expose_provenance()]) };
    cpu as usize
}
