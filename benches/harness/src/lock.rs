//! A lock as the engine sees it: some storage and a few functions.

use std::cell::UnsafeCell;
use std::ffi::{c_int, c_void};
use std::hint::black_box;
use std::time::Duration;
use std::{io, mem, ptr};

use anyhow::{Context, Result};
use nix::sys::time::TimeSpec;
use nix::time::ClockId;

/// The signature of `pthread_mutex_lock` and its kin.
pub type Call<T = c_void> = unsafe extern "C" fn(*mut T) -> c_int;
/// The signature of `pthread_mutex_clocklock`.
type TimedCall<T = c_void> =
    unsafe extern "C" fn(*mut T, libc::clockid_t, *const libc::timespec) -> c_int;
/// The signature of `pthread_cond_wait`.
type WaitCall<C = c_void, T = c_void> = unsafe extern "C" fn(*mut C, *mut T) -> c_int;

/// The most that a lock may occupy, and the most that may follow it.
const CAPACITY: usize = 256;

/// A way to make and use one kind of lock.
pub struct Lock(Box<dyn Fn() -> Result<Instance>>);

impl Lock {
    /// # Safety
    ///
    /// Given a zeroed `T`, `init` must either return an error number or make it a lock that any
    /// thread may pass to `acquire` and then to `release`.
    pub unsafe fn new<T: 'static>(
        init: impl Fn(*mut T) -> c_int + 'static,
        acquire: Call<T>,
        release: Call<T>,
    ) -> Self {
        const { assert!(size_of::<T>() <= CAPACITY && align_of::<T>() <= align_of::<Storage>()) };
        Self(Box::new(move || {
            let instance = Instance {
                storage: Box::leak(Box::new(Storage(UnsafeCell::new([0; 2 * CAPACITY])))),
                size: size_of::<T>(),
                acquire: erase(acquire),
                read: erase(acquire),
                release: erase(release),
                timed: None,
                conditions: None,
            };
            match init(instance.address().cast()) {
                // Hidden from the optimiser, which could otherwise inline a lock linked statically.
                0 => Ok(black_box(instance)),
                error => Err(io::Error::from_raw_os_error(error)),
            }
            .context("cannot initialise the lock")
        }))
    }

    /// A lock whose functions are found only when one is made, in the process that measures it.
    pub fn lazy(load: impl Fn() -> Result<Self> + 'static) -> Self {
        Self(Box::new(move || load()?.instantiate()))
    }

    /// Two calls that do nothing: with one thread, the rate that no lock can beat.
    pub fn none() -> Self {
        extern "C" fn nothing(_: *mut ()) -> c_int {
            0
        }
        // SAFETY: nothing is ever done with the pointer.
        unsafe { Self::new(|_| 0, nothing, nothing) }
    }

    /// States how much of its `T` the lock really occupies, where only C knows its type.
    ///
    /// # Safety
    ///
    /// The lock's functions must touch no more than `size` bytes.
    pub unsafe fn occupying(self, size: usize) -> Self {
        self.with(move |instance| {
            assert!(size <= instance.size, "the lock does not fit");
            instance.size = size;
        })
    }

    /// Makes it a read-write lock. Without this, a reader excludes everyone.
    ///
    /// # Safety
    ///
    /// `read` must take this lock, in a way that its `release` ends.
    pub unsafe fn with_readers<T>(self, read: Call<T>) -> Self {
        let read = erase(read);
        self.with(move |instance| instance.read = read)
    }

    /// # Safety
    ///
    /// `acquire` must take this lock if it returns 0.
    pub unsafe fn with_deadlines<T>(self, acquire: TimedCall<T>) -> Self {
        // SAFETY: thin pointers are ABI-compatible whatever they point to.
        let acquire = unsafe { mem::transmute::<TimedCall<T>, TimedCall>(acquire) };
        self.with(move |instance| instance.timed = Some(acquire))
    }

    /// # Safety
    ///
    /// The functions must take 48 zero bytes as a condition variable, and `wait` this lock.
    pub unsafe fn with_conditions<C, T>(
        self,
        wait: WaitCall<C, T>,
        signal: Call<C>,
        broadcast: Call<C>,
    ) -> Self {
        let conditions = Conditions {
            // SAFETY: thin pointers are ABI-compatible whatever they point to.
            wait: unsafe { mem::transmute::<WaitCall<C, T>, WaitCall>(wait) },
            signal: erase(signal),
            broadcast: erase(broadcast),
        };
        self.with(move |instance| instance.conditions = Some(conditions))
    }

    fn with(self, change: impl Fn(&mut Instance) + 'static) -> Self {
        Self(Box::new(move || {
            let mut instance = self.instantiate()?;
            change(&mut instance);
            Ok(instance)
        }))
    }

    /// Makes a lock that lasts as long as the process, since a thread may never get out of it.
    pub fn instantiate(&self) -> Result<Instance> {
        self.0()
    }
}

fn erase<T>(call: Call<T>) -> Call {
    // SAFETY: thin pointers are ABI-compatible whatever they point to.
    unsafe { mem::transmute::<Call<T>, Call>(call) }
}

/// Aligned to a pair of cache lines, because processors fetch them in pairs.
#[repr(C, align(128))]
struct Storage(UnsafeCell<[u8; 2 * CAPACITY]>);

// SAFETY: the bytes are reached only by the lock's own functions, which are made for sharing, and
// as a neighbour that is `Sync`.
unsafe impl Sync for Storage {}

/// One initialised lock. The calls' results are mostly ignored, as most programs ignore them and
/// some libraries have none; a call that fails shows as a failure of exclusion.
#[derive(Clone, Copy)]
pub struct Instance {
    storage: &'static Storage,
    size: usize,
    acquire: Call,
    read: Call,
    release: Call,
    timed: Option<TimedCall>,
    conditions: Option<Conditions>,
}

impl Instance {
    /// Runs `section` with the lock held.
    #[inline(always)]
    pub fn hold<R>(&self, section: impl FnOnce() -> R) -> R {
        // SAFETY: the storage was initialised for these functions and is never freed.
        unsafe { (self.acquire)(self.address()) };
        self.finish(section)
    }

    /// Runs `section` with the lock held for reading.
    #[inline(always)]
    pub(crate) fn share<R>(&self, section: impl FnOnce() -> R) -> R {
        // SAFETY: as in `hold`.
        unsafe { (self.read)(self.address()) };
        self.finish(section)
    }

    /// Runs `section` with the lock held, unless that takes longer than `limit` to get.
    pub(crate) fn hold_within<R>(&self, limit: Duration, section: impl FnOnce() -> R) -> Option<R> {
        let clock = ClockId::CLOCK_MONOTONIC;
        let deadline = clock.now().ok()? + TimeSpec::from(limit);
        // SAFETY: as in `hold`, and the deadline outlives the call.
        let result = unsafe { self.timed?(self.address(), clock.as_raw(), deadline.as_ref()) };
        (result == 0).then(|| self.finish(section))
    }

    #[inline(always)]
    fn finish<R>(&self, section: impl FnOnce() -> R) -> R {
        let result = section();
        // SAFETY: as in `hold`, and every caller has taken the lock.
        unsafe { (self.release)(self.address()) };
        result
    }

    pub(crate) fn has_deadlines(&self) -> bool {
        self.timed.is_some()
    }

    pub(crate) fn conditions(&self) -> Result<Conditions> {
        self.conditions
            .context("this lock has no condition variable")
    }

    /// The `T` that directly follows the lock in memory, as in a program's `struct`.
    ///
    /// # Safety
    ///
    /// Zero bytes must be a valid `T`, and no other type may be asked of this instance.
    pub(crate) unsafe fn neighbour<T: Sync>(&self) -> &'static T {
        const { assert!(size_of::<T>() <= CAPACITY && align_of::<T>() <= align_of::<Storage>()) };
        let offset = self.size.next_multiple_of(align_of::<T>());
        // SAFETY: `CAPACITY` zeroed bytes follow the largest lock, and are never freed.
        unsafe { &*self.address().byte_add(offset).cast() }
    }

    fn address(&self) -> *mut c_void {
        ptr::from_ref(self.storage).cast_mut().cast()
    }
}

/// The bytes of a condition variable, which are ready when they are zero.
#[repr(transparent)]
pub(crate) struct Condition(UnsafeCell<[u64; 6]>);

// SAFETY: only a condition variable's own functions reach the bytes.
unsafe impl Sync for Condition {}

/// The functions of the condition variable that goes with a lock.
#[derive(Clone, Copy)]
pub(crate) struct Conditions {
    wait: WaitCall,
    signal: Call,
    broadcast: Call,
}

impl Conditions {
    /// # Safety
    ///
    /// These functions must have come from `lock`, and the caller must hold it.
    pub unsafe fn wait(&self, condition: &Condition, lock: &Instance) {
        // SAFETY: the caller's promise, and the one made to `with_conditions`.
        unsafe { (self.wait)(condition.0.get().cast(), lock.address()) };
    }

    pub fn signal(&self, condition: &Condition) {
        // SAFETY: the promise made to `with_conditions`.
        unsafe { (self.signal)(condition.0.get().cast()) };
    }

    pub fn broadcast(&self, condition: &Condition) {
        // SAFETY: the promise made to `with_conditions`.
        unsafe { (self.broadcast)(condition.0.get().cast()) };
    }
}
