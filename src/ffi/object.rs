//! What is inside a `lock_t`.

use core::any::TypeId;

use super::{LOCK_RECURSION_MAX, lock_t};
use crate::condvar::Relock;
use crate::locks::{Adaptive, Cohort, Kind, Lock};
use crate::mutex::{Algorithm, Mutex, Patience, Raw, State, Type};
use crate::sys::atomic::Ordering::Relaxed;
use crate::sys::atomic::{AtomicU32, AtomicU64};
use crate::sys::{Errno, Result, checkers, process, rarely, thread};
use crate::wait::{Stamp, Wait};

/// A lock's settings. Packed, the type is above the algorithm, and the defaults are zero.
#[derive(Clone, Copy)]
pub struct Config {
    pub algorithm: Algorithm,
    pub ownership: Type,
}

impl Config {
    /// Unpacks to an error, like most garbage.
    const DESTROYED: u32 = u32::MAX;

    /// Marks a normal `adaptive` or `cohort` lock, once it is known that there is no race detector to
    /// tell and that the process has several threads. A call then learns all it needs from one comparison.
    const PRIMED: u32 = 1 << 24;
    const PRIMED_COHORT: u32 = Self::PRIMED | (Kind::Cohort as u32 * Wait::ALL.len() as u32);

    pub fn pack(self) -> u32 {
        self.algorithm.pack() | (self.ownership as u32) << 16
    }

    #[inline]
    pub fn unpack(packed: u32) -> Result<Self> {
        let packed = match packed {
            Self::PRIMED | Self::PRIMED_COHORT => packed ^ Self::PRIMED,
            _ => packed,
        } as usize;
        Ok(Self {
            algorithm: Algorithm::unpack(packed & 0xffff).ok_or(Errno::INVAL)?,
            ownership: *Type::ALL.get(packed >> 16).ok_or(Errno::INVAL)?,
        })
    }
}

/// The two kinds that people choose for speed alone.
pub enum Primed<'a> {
    Adaptive(&'a Adaptive),
    Cohort(&'a Cohort),
}

#[derive(Default)]
#[repr(C)]
pub struct Object {
    state: State,
    config: AtomicU32,
    stamp: Stamp,
    /// The [`thread::signature`] of the owner of a recursive or error-checking lock, or zero.
    owner: AtomicU64,
    depth: AtomicU32,
    spare: AtomicU32,
}

const _: () = assert!(size_of::<Object>() == size_of::<lock_t>());
const _: () = assert!(align_of::<Object>() == align_of::<lock_t>());

impl Object {
    pub fn new(mut config: Config) -> Self {
        config.algorithm = config.algorithm.simplified();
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
            algorithm: config.algorithm,
            ownership: config.ownership,
        })
    }

    /// The lock, if it is [`Config::PRIMED`].
    #[inline(always)]
    pub fn primed(&self) -> Option<Primed<'_>> {
        let config = self.config.load(Relaxed);
        // SAFETY: `prime` keeps the algorithm in the number.
        unsafe {
            if config == Config::PRIMED {
                return Some(Primed::Adaptive(self.state.get()));
            }
            rarely();
            (config == Config::PRIMED_COHORT).then(|| Primed::Cohort(self.state.get()))
        }
    }

    /// Marks a normal `L`, which the caller holds, as [`Config::PRIMED`] if its kind can be.
    #[inline(always)]
    pub fn prime<L: Lock>(&self) {
        let config = match TypeId::of::<L>() {
            kind if kind == TypeId::of::<Adaptive>() => Config::PRIMED,
            kind if kind == TypeId::of::<Cohort>() => Config::PRIMED_COHORT,
            _ => return,
        };
        if !process::is_single_threaded() {
            self.config.store(config, Relaxed);
        }
    }

    /// The packed [`Algorithm`] of a normal lock that is not primed. For any other lock, and under
    /// a race detector, the number is too great to be one.
    #[inline(always)]
    pub fn plain_algorithm(&self) -> usize {
        self.config.load(Relaxed) as usize | checkers::presence()
    }

    /// The lock, unless it has a fork to catch up with.
    ///
    /// # Safety
    /// `L` is this lock's algorithm.
    #[inline(always)]
    pub unsafe fn if_current<L: Lock>(&self) -> Option<&L> {
        // SAFETY: the algorithm changes only when all else is zeroed.
        (!L::RECORDS_WAITERS || self.stamp.is_current()).then(|| unsafe { self.state.get() })
    }
}

/// A lock whose settings have been read.
#[derive(Clone, Copy)]
pub struct Open<'a> {
    object: &'a Object,
    algorithm: Algorithm,
    ownership: Type,
}

impl<'a> Open<'a> {
    #[inline(always)]
    fn raw(self) -> Raw<'a> {
        // SAFETY: the algorithm is what `config` holds, which changes only when all else is zeroed.
        unsafe { Raw::new(self.algorithm, &self.object.stamp, &self.object.state) }
    }

    /// The lock, if it is `adaptive` and there is no race detector to tell.
    #[inline(always)]
    fn usual(self) -> Option<&'a Adaptive> {
        let is_usual = self.algorithm.kind == Kind::Adaptive && checkers::presence() == 0;
        // SAFETY: that is the lock's algorithm.
        is_usual.then(|| unsafe { self.object.if_current() })?
    }

    #[inline(never)]
    fn acquire(self, patience: Patience) -> Result {
        checkers::acquire(self.object, || self.raw().current().acquire(patience))
    }

    #[inline(never)]
    fn release(self) -> Result {
        checkers::release(self.object, || self.raw().current().release())
    }

    pub fn destroy(&self) -> Result {
        if checkers::unseen(self.object, || self.raw().current().is_held()) {
            return Err(Errno::BUSY);
        }
        self.object.config.store(Config::DESTROYED, Relaxed);
        checkers::forget(self.object);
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

    #[inline(always)]
    fn is_mine(&self) -> bool {
        thread::has_signed(self.object.owner.load(Relaxed))
    }

    #[inline(always)]
    fn enter(&self, patience: Patience) -> Result {
        match (self.usual(), patience) {
            (Some(lock), Patience::Forever) => lock.acquire(Wait::Default, None)?,
            (Some(lock), Patience::None) if lock.try_acquire() => {}
            _ => self.acquire(patience)?,
        }
        if self.ownership != Type::Normal {
            self.object.owner.store(thread::signature(), Relaxed);
        }
        Ok(())
    }

    #[inline(always)]
    fn leave(&self) -> Result {
        if self.ownership != Type::Normal {
            self.object.owner.store(0, Relaxed);
        }
        match self.usual() {
            Some(lock) => lock.release(Wait::Default),
            None => self.release(),
        }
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
