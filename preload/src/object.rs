//! What is inside a swapped `pthread_mutex_t`.

use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::Relaxed;

use libc::pthread_mutex_t;
use lockwork::Kind;
use lockwork::locks::{Adaptive, Lock, Pi, Visitor};
use lockwork::mutex::{Algorithm, Mutex, Patience, Raw, State, Type};
use lockwork::sys::{Errno, Result, checkers, thread};
use lockwork::wait::{Stamp, Wait, poll};

use crate::config;

/// The bits of glibc's kind word that hold the type. The fourth type is its adaptive mutex.
const TYPE: u32 = 0b11;
/// The bits that ask for or forbid hardware lock elision, which mean nothing here.
const ELISION: u32 = 0x300;
/// What glibc leaves in the kind word of a destroyed mutex.
const DESTROYED: u32 = u32::MAX;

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
    /// `__kind`. Any bit beyond the type and elision makes the mutex glibc's.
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

    /// Makes an unlocked mutex of pthread's type `kind`, whatever was there.
    ///
    /// # Safety
    /// `mutex` is writable.
    pub unsafe fn init(mutex: *mut pthread_mutex_t, kind: u32) {
        // SAFETY: the caller's promise; zero bytes are an unlocked mutex.
        unsafe {
            mutex.write_bytes(0, 1);
            Self::at(mutex).kind.store(kind & TYPE, Relaxed);
        }
    }

    /// The holder's thread id, whether the mutex is ours or glibc's.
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
        let usual =
            self.kind.load(Relaxed) == 0 && (!L::RECORDS_WAITERS || self.stamp.is_current());
        // SAFETY: the choice never changes, so the state has only been an `L`.
        usual.then(|| unsafe { self.state.get() })
    }

    /// The lock, if this is a normal mutex and the choice is `adaptive`.
    #[inline(always)]
    fn plain_default(&self) -> Option<&Adaptive> {
        // SAFETY: the process's choice never changes, so the state has only been `adaptive`'s.
        (self.kind.load(Relaxed) | config::detour() == 0).then(|| unsafe { self.state.get() })
    }
}

/// Locks in the commonest case, with no call. False means that nothing has changed.
///
/// # Safety
/// `mutex` is initialised.
#[inline(always)]
pub unsafe fn lock_fast(mutex: *mut pthread_mutex_t) -> bool {
    // SAFETY: the caller's promise.
    let object = unsafe { Object::at(mutex) };
    // The kind is tested first, so that the other kinds do not look up the thread id twice.
    let Some(lock) = object.plain_default() else {
        return false;
    };
    let Some(tid) = thread::cached_tid() else {
        return false;
    };
    let taken = lock.acquire_fast();
    if taken {
        object.set_owner(tid);
    }
    taken
}

/// Unlocks in the commonest case, with no call. False means that the mutex is still to be unlocked.
///
/// # Safety
/// `mutex` is initialised.
#[inline(always)]
pub unsafe fn unlock_fast(mutex: *mut pthread_mutex_t) -> bool {
    // SAFETY: the caller's promise.
    let object = unsafe { Object::at(mutex) };
    object.plain_default().is_some_and(|lock| {
        object.owner.store(0, Relaxed);
        lock.release_fast()
    })
}

/// A mutex that runs on one of our locks.
#[derive(Clone, Copy)]
pub struct Swapped<'a> {
    object: &'a Object,
    algorithm: Algorithm,
}

impl<'a> Swapped<'a> {
    /// `None` if the mutex is glibc's: process-shared, robust, with a priority protocol, destroyed,
    /// or in a process that keeps glibc's mutex.
    ///
    /// # Safety
    /// `mutex` is initialised, and stays alive for as long as it is used.
    #[inline]
    pub unsafe fn at(mutex: *const pthread_mutex_t) -> Option<Self> {
        // SAFETY: the caller's promise.
        let object = unsafe { Object::at(mutex) };
        let algorithm = config::choice()?;
        (object.kind.load(Relaxed) & !(TYPE | ELISION) == 0).then_some(Self { object, algorithm })
    }

    /// Leaves what glibc would, so that glibc gives the answer to any later use.
    pub fn destroy(self) -> Result {
        let is_held = checkers::unseen(self.object, || self.raw().current().is_held());
        if is_held || self.object.cond_waiters.load(Relaxed) != 0 {
            return Err(Errno::BUSY);
        }
        self.object.kind.store(DESTROYED, Relaxed);
        checkers::forget(self.object);
        Ok(())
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

    /// The lock, if the choice is `adaptive` and there is no race detector to tell.
    #[inline(always)]
    fn usual(self) -> Option<&'a Adaptive> {
        let is_usual = self.algorithm.kind == Kind::Adaptive && checkers::presence() == 0;
        // SAFETY: the process's choice never changes.
        is_usual.then(|| unsafe { self.object.state.get() })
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

impl Mutex for Swapped<'_> {
    const MAX_DEPTH: u32 = u32::MAX;

    #[inline]
    fn ownership(&self) -> Type {
        let kind = self.object.kind.load(Relaxed) & TYPE;
        Type::ALL
            .get(kind as usize)
            .copied()
            .unwrap_or(Type::Normal)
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
        if !self.usual().is_some_and(Adaptive::acquire_fast) {
            self.acquire(patience)?;
        }
        self.object.set_owner(thread::tid());
        Ok(())
    }

    #[inline(always)]
    fn leave(&self) -> Result {
        let is_done = self.usual().is_some_and(|lock| {
            self.object.set_owner(0);
            lock.release_fast()
        });
        if is_done { Ok(()) } else { self.release() }
    }
}
