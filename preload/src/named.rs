//! A `pthread_mutex_t` under a named kind, which has a format of its own. glibc must never lock it.

use core::ptr;
use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::Relaxed;

use libc::pthread_mutex_t;
use lockwork::Kind;
use lockwork::locks::{Lock, Pi, Visitor};
use lockwork::mutex::{Algorithm, Mutex, Patience, Raw, State, Type};
use lockwork::sys::{Errno, Result, checkers, thread};
use lockwork::wait::{Stamp, Wait, poll};

use crate::glibc_mutex::GlibcMutex;

/// glibc's `struct __pthread_mutex_s`, the same on both architectures. The fields that others read,
/// or that a static initialiser sets, keep their meanings.
#[repr(C)]
pub struct Object {
    /// `__lock`.
    unused: AtomicU32,
    /// `__count`: how many times over a recursive mutex is held.
    count: AtomicU32,
    /// `__owner`: the holder's thread id.
    owner: AtomicU32,
    /// `__nusers`: here, only the threads that have released the mutex to wait on a condition.
    cond_waiters: AtomicU32,
    /// `__kind`.
    kind: AtomicU32,
    /// `__spins`.
    stamp: Stamp,
    /// `__list`, which only robust mutexes use.
    state: State,
}

const _: () = assert!(size_of::<Object>() <= size_of::<pthread_mutex_t>());

impl Object {
    /// # Safety
    /// `mutex` is initialised, and stays alive for as long as it is used.
    #[inline]
    pub unsafe fn at<'a>(mutex: *const pthread_mutex_t) -> &'a Self {
        // SAFETY: the layouts agree, and every field is interior-mutable.
        unsafe { &*mutex.cast() }
    }

    /// For `__kind`, which means the same in glibc's format.
    #[inline(always)]
    pub fn as_glibc(&self) -> &GlibcMutex {
        // SAFETY: both are views of one `pthread_mutex_t`, and every field is interior-mutable.
        unsafe { GlibcMutex::at(ptr::from_ref(self).cast()) }
    }

    #[inline]
    pub fn owner(&self) -> u32 {
        self.owner.load(Relaxed)
    }

    #[inline]
    pub fn set_owner(&self, tid: u32) {
        self.owner.store(tid, Relaxed);
    }

    /// The lock, if this is a normal mutex with no fork to catch up with.
    ///
    /// # Safety
    /// `L` is the process's choice.
    #[inline(always)]
    pub unsafe fn plain<L: Lock>(&self) -> Option<&L> {
        let usual = self.as_glibc().is_normal() && (!L::RECORDS_WAITERS || self.stamp.is_current());
        // SAFETY: the choice never changes, so the state has only been an `L`.
        usual.then(|| unsafe { self.state.get() })
    }
}

/// A private mutex of any type, in a process that has chosen a named kind.
#[derive(Clone, Copy)]
pub struct NamedMutex<'a> {
    object: &'a Object,
    algorithm: Algorithm,
}

impl<'a> NamedMutex<'a> {
    /// # Safety
    /// `mutex` is initialised, and stays alive for as long as it is used. `algorithm` is the
    /// process's choice.
    #[inline]
    pub unsafe fn at(mutex: *const pthread_mutex_t, algorithm: Algorithm) -> Self {
        // SAFETY: the caller's promise.
        let object = unsafe { Object::at(mutex) };
        Self { object, algorithm }
    }

    pub fn as_glibc(self) -> &'a GlibcMutex {
        self.object.as_glibc()
    }

    /// Whether it is held, or a condition wait is going to take it again.
    pub fn is_in_use(self) -> bool {
        checkers::unseen(self.object, || self.raw().current().is_held())
            || self.object.cond_waiters.load(Relaxed) != 0
    }

    /// Counts a thread in or out of a condition wait. It is atomic because glibc lets a thread wait
    /// without holding a normal mutex, and stops at zero because `init` may have cleared the count.
    pub fn count_cond_waiter(self, change: i32) {
        let changed = |count: u32| count.checked_add_signed(change);
        let _ = (self.object.cond_waiters).fetch_update(Relaxed, Relaxed, changed);
    }

    #[inline]
    fn raw(self) -> Raw<'a> {
        // SAFETY: the process's choice never changes.
        unsafe { Raw::new(self.algorithm, &self.object.stamp, &self.object.state) }
    }

    #[inline(never)]
    fn acquire(self, patience: Patience) -> Result {
        if self.is_mine() {
            self.outwait_own_hold(patience)?;
        }
        checkers::acquire(self.object, || {
            let acquired = self.raw().current().acquire(patience);
            acquired.or_else(|error| self.keep_waiting(error, patience))
        })
    }

    #[inline(never)]
    fn release(self) -> Result {
        checkers::release(self.object, || {
            let disown = || self.object.set_owner(0);
            let lock = self.raw().current();
            // glibc lets any thread unlock a normal mutex, locked or not.
            if let Some(pi) = self.pi() {
                return pi.release_for_owner(disown);
            }
            disown();
            lock.release().or(Ok(()))
        })
    }

    fn pi(self) -> Option<&'a Pi> {
        // SAFETY: the process's choice never changes.
        (self.algorithm.kind == Kind::Pi).then(|| unsafe { self.object.state.get() })
    }

    /// Where `pi` reports a deadlock or a dead owner, glibc's mutex just waits, and another thread
    /// may yet unlock it.
    #[cold]
    fn keep_waiting(self, error: Errno, patience: Patience) -> Result {
        match self.pi().filter(|_| error != Errno::TIMEDOUT) {
            Some(lock) => sleep_until(patience, || lock.try_acquire()),
            None => Err(error),
        }
    }

    /// A thread that locks its own normal mutex waits for another to unlock it, or to be cancelled
    /// asynchronously. That would leave a node on a dead stack, so it polls, unless the kernel keeps
    /// this kind's queue.
    #[cold]
    fn outwait_own_hold(self, patience: Patience) -> Result {
        let kind = self.algorithm.kind;
        if kind.waits().ends_with("park") && !kind.visit(RecordsWaiters) {
            return Ok(());
        }
        sleep_until(patience, || !self.is_mine())
    }
}

struct RecordsWaiters;

impl Visitor for RecordsWaiters {
    type Output = bool;

    fn visit<L: Lock>(self) -> bool {
        L::RECORDS_WAITERS
    }
}

/// Polls for something that is not so yet, and that nobody will announce.
fn sleep_until(patience: Patience, done: impl FnMut() -> bool) -> Result {
    match patience {
        Patience::None => Err(Errno::BUSY),
        Patience::Until(deadline) => poll(Wait::Park, Some(deadline), done),
        Patience::Forever => poll(Wait::Park, None, done),
    }
}

impl Mutex for NamedMutex<'_> {
    const MAX_DEPTH: u32 = u32::MAX;

    #[inline]
    fn ownership(&self) -> Type {
        self.as_glibc().ownership()
    }

    #[inline]
    fn depth(&self) -> &AtomicU32 {
        &self.object.count
    }

    #[inline]
    fn is_mine(&self) -> bool {
        self.object.owner.load(Relaxed) == thread::tid()
    }

    #[inline(always)]
    fn enter(&self, patience: Patience) -> Result {
        self.acquire(patience)?;
        self.object.set_owner(thread::tid());
        Ok(())
    }

    #[inline(always)]
    fn leave(&self) -> Result {
        self.release()
    }
}
