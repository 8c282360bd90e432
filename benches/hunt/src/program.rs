//! What a program is: groups of threads that each repeat one deed on some shared objects.

use std::fmt::{self, Display};

use lockwork_harness::format::nanoseconds;

#[derive(Clone, Debug, PartialEq)]
pub struct Program {
    /// Its seed, or its name.
    pub name: String,
    pub roles: Vec<Role>,
    /// A power of two. Each has a mutex, two condition variables and a read-write lock.
    pub objects: usize,
    /// Whether each thread keeps to one object. If not, it draws one for each turn.
    pub is_partitioned: bool,
    /// How many items an object's queue holds.
    pub capacity: u64,
    /// Whether the real machine confines it to one CPU.
    pub on_one_cpu: bool,
    pub goal: Option<Goal>,
}

/// What a named program must reach.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Goal {
    /// The role whose rate is the program's.
    pub role: usize,
    /// The least gain over glibc that will do.
    pub floor: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Role {
    pub threads: usize,
    pub deed: Deed,
    /// Spent with the lock held.
    pub inside: Time,
    /// Spent after each turn.
    pub outside: Time,
}

/// In nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Time {
    Work(u64),
    Sleep(u64),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Deed {
    Lock,
    /// Locks, and leaves an item for [`Poll`](Self::Poll).
    Post,
    /// Locks two neighbouring objects, in order, and leaves an item.
    LockTwo,
    Try,
    LockWithDeadline,
    Poll,
    Compute,
    /// Locks, and puts an item in the queue unless it is full.
    TryPut,
    /// Locks, and takes an item from the queue unless it is empty.
    TryTake,
    PutAndSignal,
    PutAndBroadcast,
    Take,
    Read,
    ReadTwice,
    /// Holds a read on every object at once.
    ReadAll,
    Write,
}

/// The lock that a program is about.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Family {
    /// Mutexes and nothing else
    Mutex,
    /// Condition variables, with their mutex
    Cond,
    /// Read-write locks and nothing else
    Rwlock,
}

impl Program {
    pub fn family(&self) -> Family {
        match self.roles[0].deed {
            Deed::PutAndSignal | Deed::PutAndBroadcast | Deed::Take => Family::Cond,
            Deed::Read | Deed::ReadTwice | Deed::ReadAll | Deed::Write => Family::Rwlock,
            _ => Family::Mutex,
        }
    }

    pub fn threads(&self) -> usize {
        self.roles.iter().map(|role| role.threads).sum()
    }

    /// The role of each thread, in order.
    pub fn cast(&self) -> impl Iterator<Item = Role> {
        (self.roles.iter()).flat_map(|&role| std::iter::repeat_n(role, role.threads))
    }

    /// Adds up a figure of each thread into one for each role.
    pub fn by_role(&self, threads: impl IntoIterator<Item = f64>) -> Vec<f64> {
        let mut threads = threads.into_iter();
        let sum = |role: &Role| threads.by_ref().take(role.threads).sum();
        self.roles.iter().map(sum).collect()
    }

    /// Its objects, in words.
    pub fn setting(&self) -> String {
        let has_queue = self.family() == Family::Cond || self.roles[0].deed == Deed::TryPut;
        let objects = match (self.family(), self.objects) {
            _ if has_queue => format!("a queue of {}", self.capacity),
            (Family::Rwlock, 1) => "1 read-write lock".into(),
            (Family::Rwlock, count) => format!("{count} read-write locks"),
            (_, 1) => "1 mutex".into(),
            (_, count) => format!("{count} mutexes"),
        };
        match self.on_one_cpu {
            true => objects + ", on one CPU if real",
            false => objects,
        }
    }
}

impl Display for Program {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}", self.setting())?;
        (self.roles.iter()).try_for_each(|role| write!(out, "; {role}"))
    }
}

impl Display for Role {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let deed = match self.deed {
            Deed::Lock | Deed::Post => "lock",
            Deed::LockTwo => "lock two",
            Deed::Try => "try",
            Deed::LockWithDeadline => "lock with a deadline",
            Deed::Poll => "poll",
            Deed::Compute => return write!(out, "{} compute (out {})", self.threads, self.outside),
            Deed::TryPut => "try to put",
            Deed::TryTake => "try to take",
            Deed::PutAndSignal => "put and signal",
            Deed::PutAndBroadcast => "put and broadcast",
            Deed::Take => "take",
            Deed::Read => "read",
            Deed::ReadTwice => "read twice",
            Deed::ReadAll => "read all",
            Deed::Write => "write",
        };
        let (threads, inside, outside) = (self.threads, self.inside, self.outside);
        write!(out, "{threads} {deed} (in {inside}, out {outside})")
    }
}

impl Display for Time {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            Self::Work(time) => write!(out, "{}", nanoseconds(time)),
            Self::Sleep(time) => write!(out, "{} asleep", nanoseconds(time)),
        }
    }
}
