//! What rows are found by, each packed in one word.

use crate::arena::Id;

const ADDRESS_BITS: u32 = 48;
const ADDRESS: u64 = (1 << ADDRESS_BITS) - 1;

/// An address as a module and an address in that module's file, so that it outlives `dlclose`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Place(pub u64);

impl Place {
    pub const UNKNOWN: Self = Self(0);

    /// With no module, the offset is a plain address.
    #[inline]
    pub fn new(module: Id, offset: u64) -> Self {
        Self((u64::from(module) << ADDRESS_BITS) | (offset & ADDRESS))
    }

    #[inline]
    pub fn module(self) -> Id {
        (self.0 >> ADDRESS_BITS) as Id
    }

    #[inline]
    pub fn offset(self) -> u64 {
        self.0 & ADDRESS
    }
}

/// What a lock's row counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Mutex,
    Spin,
    /// The writes of a read-write lock. This row stands for the lock as a whole.
    Writes,
    Reads,
}

/// A lock's process, its address, and its [`Kind`] in the two bits that alignment leaves over.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct LockKey(pub u64);

impl LockKey {
    const DESTROYED: u64 = 1 << 63;

    #[inline]
    pub fn new(process: Id, address: usize, kind: Kind) -> Self {
        Self((u64::from(process) << ADDRESS_BITS) | (address as u64 & ADDRESS) | kind as u64)
    }

    /// The key of the row for the reads of the lock in row `lock`, which stands in for an address.
    #[inline]
    pub fn reads_of(process: Id, lock: Id) -> Self {
        Self::new(process, (lock as usize) << 2, Kind::Reads)
    }

    /// Undoes [`Self::reads_of`].
    pub fn whole_lock(self) -> Option<Id> {
        (self.kind() == Kind::Reads).then_some((self.address() >> 2) as Id)
    }

    #[inline]
    pub fn destroyed(self) -> Self {
        Self(self.0 | Self::DESTROYED)
    }

    pub fn process(self) -> Id {
        ((self.0 & !Self::DESTROYED) >> ADDRESS_BITS) as Id
    }

    #[inline]
    pub fn address(self) -> u64 {
        self.0 & ADDRESS & !3
    }

    #[inline]
    pub fn kind(self) -> Kind {
        [Kind::Mutex, Kind::Spin, Kind::Writes, Kind::Reads][self.0 as usize & 3]
    }
}

/// What a stack had to do with the waits in a lock's row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Role {
    Waiter = 1,
    /// It held the lock alone. The stack's first frame took the lock; the others are the stack that
    /// released it.
    Holder = 2,
    /// The same, but it held the lock for reading.
    Reader = 3,
}

#[derive(Clone, Copy)]
pub struct SiteKey {
    pub lock: Id,
    pub stack: Id,
    pub role: Role,
}

impl SiteKey {
    #[inline]
    pub fn pack(self) -> u64 {
        (u64::from(self.lock) << 32) | (u64::from(self.stack) << 2) | self.role as u64
    }

    pub fn unpack(key: u64) -> Self {
        Self {
            lock: (key >> 32) as Id,
            stack: key as Id >> 2,
            role: [Role::Waiter, Role::Waiter, Role::Holder, Role::Reader][key as usize & 3],
        }
    }
}

pub const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;

/// A key for a sequence of words. Among the few thousand in a table, 64 bits do not collide.
pub fn hash(words: impl IntoIterator<Item = u64>) -> u64 {
    let mix = |hash: u64, word: u64| {
        let product = u128::from(hash ^ word) * u128::from(GOLDEN_RATIO);
        product as u64 ^ (product >> 64) as u64
    };
    mix(words.into_iter().fold(GOLDEN_RATIO, mix), 0).max(1)
}

/// The start of an ELF file: its headers and its build id. It is the same on disk and in memory,
/// so the recorder can read it with no system call.
pub type FileStart = [u8; 2048];

/// What tells a file from another build of it; 0 if it is not ELF.
pub fn fingerprint(start: &FileStart) -> u64 {
    let words = start.as_chunks().0.iter().copied().map(u64::from_ne_bytes);
    u64::from(start.starts_with(b"\x7fELF")) * hash(words)
}
