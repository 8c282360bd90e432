//! What is inside a `lock_t`.

use super::{LOCK_RECURSION_MAX, lock_t};
use crate::condvar::Relock;
use crate::mutex::{Mutex, Patience, Raw, State, Type};
use crate::sys::atomic::Ordering::Relaxed;
use crate::sys::atomic::{AtomicU32, AtomicU64};
use crate::sys::{Errno, Result, thread, tsan};
use crate::wait::Stamp;
use crate::{Kind, Wait};

/// A lock's settings. Packed, they are a byte each, and zero for the defaults.
#[derive(Clone, Copy)]
pub struct Config {
    pub kind: Kind,
    pub wait: Wait,
    pub ownership: Type,
}

impl Config {
    pub const DEFAULT: Self = Self {
        kind: Kind::Adaptive,
        wait: Wait::Default,
        ownership: Type::Normal,
    };

    /// Unpacks to an error, like most garbage.
    const DESTROYED: u32 = u32::MAX;

    pub fn pack(self) -> u32 {
        u32::from_le_bytes([self.kind as u8, self.wait as u8, self.ownership as u8, 0])
    }

    #[inline]
    pub fn unpack(packed: u32) -> Result<Self> {
        let unpacked = || {
            Some(Self {
                kind: Kind::from_number(packed & 0xff)?,
                wait: Wait::from_number(packed >> 8 & 0xff)?,
                ownership: *Type::ALL.get(packed as usize >> 16)?,
            })
        };
        unpacked().ok_or(Errno::INVAL)
    }
}

#[derive(Default)]
#[repr(C)]
pub struct Object {
    state: State,
    config: AtomicU32,
    stamp: Stamp,
    /// The [`thread::serial`] of the owner of a recursive or error-checking lock, or zero.
    owner: AtomicU64,
    depth: AtomicU32,
    spare: AtomicU32,
}

const _: () = assert!(size_of::<Object>() == size_of::<lock_t>());
const _: () = assert!(align_of::<Object>() == align_of::<lock_t>());

impl Object {
    pub fn new(config: Config) -> Self {
        Self {
            config: config.pack().into(),
            ..Self::default()
        }
    }

    /// # Safety
    /// `lock` is null or points to a `lock_t` that stays alive for as long as it is used.
    #[inline]
    pub unsafe fn at<'a>(lock: *mut lock_t) -> Result<&'a Self> {
        // SAFETY: the layouts agree, and every field is interior-mutable.
        unsafe { lock.cast::<Self>().as_ref() }.ok_or(Errno::INVAL)
    }

    /// The lock with its settings, unless it has been destroyed.
    #[inline]
    pub fn open(&self) -> Result<Open<'_>> {
        let config = Config::unpack(self.config.load(Relaxed))?;
        Ok(Open {
            object: self,
            raw: self.raw(config.kind, config.wait),
            ownership: config.ownership,
        })
    }

    /// The algorithm alone, if there is no owner to record and no sanitizer to tell.
    #[inline(always)]
    pub fn plain(&self) -> Option<Raw<'_>> {
        let packed = self.config.load(Relaxed) as usize | tsan::presence();
        let kind = Kind::from_number(packed as u32 & 0xff)?;
        let wait = Wait::from_number(u32::try_from(packed >> 8).ok()?)?;
        Some(self.raw(kind, wait))
    }

    /// [`Self::plain`] for a lock with the default settings, in a single test.
    #[inline(always)]
    pub fn plain_default(&self) -> Option<Raw<'_>> {
        let packed = self.config.load(Relaxed) as usize | tsan::presence();
        (packed == 0).then(|| self.raw(Kind::Adaptive, Wait::Default))
    }

    #[inline(always)]
    fn raw(&self, kind: Kind, wait: Wait) -> Raw<'_> {
        // SAFETY: callers pass what `config` holds, which changes only when all else is zeroed.
        unsafe { Raw::new(kind, wait, &self.stamp, &self.state) }
    }
}

/// A lock whose settings have been read.
pub struct Open<'a> {
    object: &'a Object,
    raw: Raw<'a>,
    ownership: Type,
}

impl Open<'_> {
    pub fn destroy(&self) -> Result {
        if self.raw.current().is_held() {
            return Err(Errno::BUSY);
        }
        self.object.config.store(Config::DESTROYED, Relaxed);
        Ok(())
    }
}

impl Mutex for Open<'_> {
    const MAX_DEPTH: u32 = LOCK_RECURSION_MAX;

    fn ownership(&self) -> Type {
        self.ownership
    }

    fn depth(&self) -> &AtomicU32 {
        &self.object.depth
    }

    fn is_mine(&self) -> bool {
        self.object.owner.load(Relaxed) == thread::serial()
    }

    fn enter(&self, patience: Patience) -> Result {
        self.raw.current().acquire(patience)?;
        if self.ownership != Type::Normal {
            self.object.owner.store(thread::serial(), Relaxed);
        }
        tsan::acquired(self.object);
        Ok(())
    }

    fn leave(&self) -> Result {
        tsan::releasing(self.object);
        if self.ownership != Type::Normal {
            self.object.owner.store(0, Relaxed);
        }
        self.raw.current().release()
    }
}

/// A wait releases a recursive lock whole, since nobody could signal otherwise.
impl Relock for Open<'_> {
    type Held = u32;

    fn unlock_for_wait(&self) -> Result<u32> {
        if self.ownership != Type::Normal && !self.is_mine() {
            return Err(Errno::PERM);
        }
        let depth = self.depth().load(Relaxed);
        self.leave().map(|()| depth)
    }

    fn relock(&self, depth: u32) -> Result {
        self.enter(Patience::Forever)?;
        self.depth().store(depth, Relaxed);
        Ok(())
    }
}
