//! A whole mutex: the choice of algorithm, `fork`, and ownership, each written once.
//!
//! The library and the drop-in lay their fields out differently, so this module has no struct of
//! its own. [`Raw`] borrows the fields that an algorithm needs, and [`Mutex`] asks for the rest.

use core::cell::UnsafeCell;

use crate::locks::{Kind, Lock, Visitor};
use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::Relaxed;
use crate::sys::clock::Deadline;
use crate::sys::{Errno, Result};
use crate::wait::{Stamp, Wait};

/// What a lock does when its owner takes it again, or another thread releases it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Type {
    /// Taking it again blocks, and any thread may release it (`pi` refuses both).
    Normal,
    /// The owner may take it again, and releases it as many times. No other thread may release it.
    Recursive,
    /// Taking it again is `EDEADLK`, and releasing another thread's is `EPERM`.
    Errorcheck,
}

impl Type {
    /// Every type, in the order of `lock_type_t`, which is also glibc's.
    pub const ALL: &[Self] = &[Self::Normal, Self::Recursive, Self::Errorcheck];
}

/// How long a thread is prepared to wait.
#[derive(Clone, Copy)]
pub enum Patience<'a> {
    None,
    Until(&'a Deadline),
    Forever,
}

/// A kind of lock, and how its waiters wait.
#[derive(Clone, Copy)]
pub struct Algorithm {
    pub kind: Kind,
    pub wait: Wait,
}

impl Algorithm {
    pub const DEFAULT: Self = Self {
        kind: Kind::Adaptive,
        wait: Wait::Default,
    };

    const WAITS: usize = Wait::ALL.len();

    /// A number below 2<sup>16</sup>, and zero for the default.
    pub fn pack(self) -> u32 {
        (self.kind as usize * Self::WAITS + self.wait as usize) as u32
    }

    /// The numbers are dense, so one comparison checks them.
    #[inline(always)]
    pub fn unpack(packed: usize) -> Option<Self> {
        if packed >= Kind::ALL.len() * Self::WAITS {
            return None;
        }
        Some(Self {
            kind: Kind::from_number((packed / Self::WAITS) as u32)?,
            wait: Wait::from_number((packed % Self::WAITS) as u32)?,
        })
    }

    /// The same algorithm, with a policy that would have no effect left at the default.
    pub fn simplified(self) -> Self {
        let wait = if self.kind.takes_wait() {
            self.wait
        } else {
            Wait::Default
        };
        Self { wait, ..self }
    }
}

/// Room for any algorithm.
#[derive(Default)]
#[repr(transparent)]
pub struct State(UnsafeCell<[u64; 2]>);

impl State {
    /// # Safety
    /// The bytes must be zero or have been used only as an `L`.
    #[inline]
    pub unsafe fn get<L: Lock>(&self) -> &L {
        const { assert!(size_of::<L>() <= size_of::<Self>() && align_of::<L>() <= align_of::<Self>()) };
        // SAFETY: an `L` fits, is all interior-mutable, and starts as zero bytes.
        unsafe { &*self.0.get().cast() }
    }
}

/// An algorithm chosen at run time, with no notion of an owner.
#[derive(Clone, Copy)]
pub struct Raw<'a> {
    algorithm: Algorithm,
    stamp: &'a Stamp,
    state: &'a State,
}

/// Runs `$body` with `$lock` as the concrete algorithm. A closure cannot be generic over its type.
macro_rules! dispatch {
    ($raw:expr, |$lock:ident $(, $name:ident: $type:ty)*| -> $output:ty $body:block) => {{
        struct Call<'a>(&'a State, $($type),*);
        impl<'a> Visitor for Call<'a> {
            type Output = $output;

            #[inline(always)]
            fn visit<L: Lock>(self) -> $output {
                let Self(state, $($name),*) = self;
                // SAFETY: `Raw::new` was promised that the state has only ever been this kind's.
                let $lock = unsafe { state.get::<L>() };
                $body
            }
        }
        $raw.algorithm.kind.visit(Call($raw.state, $($name),*))
    }};
}

impl<'a> Raw<'a> {
    /// # Safety
    /// Since `stamp` and `state` were last zero, they must have been used only together, and only
    /// with this `algorithm`.
    #[inline]
    pub unsafe fn new(algorithm: Algorithm, stamp: &'a Stamp, state: &'a State) -> Self {
        Self {
            algorithm,
            stamp,
            state,
        }
    }

    /// The lock, once any waiters that stayed in a parent process have been forgotten.
    #[inline(always)]
    pub fn current(self) -> Current<'a> {
        let stamp = self.stamp;
        if !stamp.is_current() {
            dispatch!(self, |lock, stamp: &'a Stamp| -> () {
                catch_up(lock, stamp)
            });
        }
        Current(self)
    }
}

/// A kind with no waiters to forget skips the stamp, at which one thread would wait for another.
fn catch_up<L: Lock>(lock: &L, stamp: &Stamp) {
    if L::RECORDS_WAITERS {
        // SAFETY: the stamp is stale, so the waiters are gone, and it keeps other threads out.
        stamp.refresh(|| unsafe { lock.forget_waiters() });
    }
}

/// A [`Raw`] lock whose waiters all belong to this process.
#[derive(Clone, Copy)]
pub struct Current<'a>(Raw<'a>);

impl Current<'_> {
    #[inline(always)]
    pub fn acquire(self, patience: Patience) -> Result {
        let wait = self.0.algorithm.wait;
        let deadline = match patience {
            Patience::None => {
                let taken = dispatch!(self.0, |lock| -> bool { lock.try_acquire() });
                return if taken { Ok(()) } else { Err(Errno::BUSY) };
            }
            Patience::Until(deadline) => Some(deadline),
            Patience::Forever => None,
        };
        dispatch!(self.0, |lock,
                           wait: Wait,
                           deadline: Option<&'a Deadline>|
         -> Result { lock.acquire(wait, deadline) })
    }

    #[inline(always)]
    pub fn release(self) -> Result {
        let wait = self.0.algorithm.wait;
        dispatch!(self.0, |lock, wait: Wait| -> Result { lock.release(wait) })
    }

    pub fn is_held(self) -> bool {
        dispatch!(self.0, |lock| -> bool { lock.is_held() })
    }
}

/// pthread's rules of ownership, over any way of recording the owner.
pub trait Mutex {
    /// How many times over a recursive mutex can be held.
    const MAX_DEPTH: u32;

    fn ownership(&self) -> Type;

    /// How many times over the owner holds a recursive mutex. Only the owner touches it.
    fn depth(&self) -> &AtomicU32;

    /// Whether the caller is the recorded owner. Only a thread itself writes its name there, and it
    /// erases the name before releasing, so a racing read can never be wrongly true.
    fn is_mine(&self) -> bool;

    /// Takes the underlying lock and records the caller as its owner.
    fn enter(&self, patience: Patience) -> Result;

    /// Erases the owner and releases the underlying lock.
    fn leave(&self) -> Result;

    #[inline(always)]
    fn lock(&self, patience: Patience) -> Result {
        match self.ownership() {
            Type::Recursive => {
                let depth = if self.is_mine() {
                    self.depth().load(Relaxed)
                } else {
                    self.enter(patience)?;
                    0
                };
                if depth == Self::MAX_DEPTH {
                    return Err(Errno::AGAIN);
                }
                self.depth().store(depth + 1, Relaxed);
                Ok(())
            }
            Type::Errorcheck if self.is_mine() => match patience {
                Patience::None => Err(Errno::BUSY),
                _ => Err(Errno::DEADLK),
            },
            _ => self.enter(patience),
        }
    }

    #[inline(always)]
    fn unlock(&self) -> Result {
        let ownership = self.ownership();
        if ownership != Type::Normal && !self.is_mine() {
            return Err(Errno::PERM);
        }
        if ownership == Type::Recursive {
            let depth = self.depth().load(Relaxed).saturating_sub(1);
            self.depth().store(depth, Relaxed);
            if depth > 0 {
                return Ok(());
            }
        }
        self.leave()
    }
}
