//! The machines, and what everything costs on them.

/// A moment or a length of virtual time, in picoseconds.
pub type Time = u64;

pub const NS: Time = 1000;
pub const US: Time = 1000 * NS;
pub const MS: Time = 1000 * US;

pub const INSTRUCTION: Time = 70;
/// An atomic instruction, beyond fetching its line.
pub const ATOMIC: Time = 2 * NS;
pub const PAUSE: Time = 20 * NS;
/// Reading the clock through the vDSO. The cycle counter costs half.
pub const CLOCK: Time = 20 * NS;
/// How long a clean line is busy with one reader.
pub const SHARE: Time = 6 * NS;
/// Entering and leaving the kernel.
pub const SYSCALL: Time = 150 * NS;
/// How long a futex's hash bucket is held.
pub const BUCKET: Time = 30 * NS;
/// Taking a thread off its core.
pub const SWITCH: Time = US;
pub const TIMER_SLACK: Time = 50 * US;
pub const SLICE: Time = 3 * MS;

/// A set of cores, one to a bit.
pub type Cores = u128;

#[derive(Clone)]
pub struct Machine {
    pub name: &'static str,
    pub cores: usize,
    /// How many cores share a cache.
    pub group: usize,
    /// Moving a line within a group.
    pub near: Time,
    /// Moving a line between groups.
    pub far: Time,
    /// What a wake costs its caller, for each sleeper.
    pub wake_call: Time,
    /// How long after a wake the sleeper runs.
    pub wake_up: Time,
    /// The seed of the [jitter](super::Thread::jittered). With none, every cost is exact.
    pub jitter: Option<u64>,
}

/// The latencies of lines are the medians that nviennot/core-to-core-latency publishes. Those of
/// wakes are estimates.
pub static MACHINES: [Machine; 5] = [
    // Two cores of a virtual machine, where wakes are slow.
    Machine {
        wake_call: 2 * US,
        wake_up: 12 * US,
        ..Machine::new("pair", 2, 2, 30, 30)
    },
    // Ryzen 9 5950X.
    Machine::new("desktop", 16, 8, 17, 85),
    // Graviton3.
    Machine::new("mesh", 64, 64, 46, 46),
    // EPYC 7R13.
    Machine::new("chiplets", 48, 8, 23, 107),
    // Two Xeon 8375C.
    Machine::new("sockets", 64, 32, 51, 108),
];

impl Machine {
    /// A machine whose lines take `near` and `far` nanoseconds to move.
    pub const fn new(name: &'static str, cores: usize, group: usize, near: u64, far: u64) -> Self {
        assert!(cores < Cores::BITS as usize && cores.is_multiple_of(group));
        Self {
            name,
            cores,
            group,
            near: near * NS,
            far: far * NS,
            wake_call: US,
            wake_up: 4 * US,
            jitter: None,
        }
    }

    pub fn named(name: &str) -> Option<&'static Self> {
        MACHINES.iter().find(|machine| machine.name == name)
    }

    /// The cores that share a cache with `core`, itself included.
    pub fn neighbours(&self, core: usize) -> Cores {
        ((1 << self.group) - 1) << (core - core % self.group)
    }

    /// Its groups, as `LOCKWORK_CPU_GROUPS` lists them.
    pub fn cpu_groups(&self) -> String {
        let range = |first| format!("{first}-{}", first + self.group - 1);
        Vec::from_iter((0..self.cores).step_by(self.group).map(range)).join(":")
    }

    /// Where a thread starts. Like Linux, this spreads threads over the groups.
    pub fn first_core(&self, thread: usize) -> usize {
        let groups = self.cores / self.group;
        (thread % groups * self.group + thread / groups) % self.cores
    }
}
