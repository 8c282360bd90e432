//! A lock as the engine sees it: some storage and two functions.

use std::cell::UnsafeCell;
use std::ffi::{c_int, c_void};
use std::hint::black_box;
use std::mem::{self, MaybeUninit};
use std::sync::atomic::AtomicU64;
use std::{io, ptr};

use anyhow::{Context, Result};

/// The signature of `pthread_mutex_lock` and its kin.
pub type Call<T = c_void> = unsafe extern "C" fn(*mut T) -> c_int;

/// The most that a lock may occupy.
const CAPACITY: usize = 240;

/// A way to make and use one kind of lock.
pub struct Lock {
    init: Box<dyn Fn(*mut c_void) -> c_int>,
    acquire: Call,
    release: Call,
    size: usize,
}

impl Lock {
    /// # Safety
    ///
    /// Given a zeroed `T`, `init` must either return an error number or make it a lock that any
    /// thread may pass to `acquire` and then to `release`.
    pub unsafe fn new<T>(
        init: impl Fn(*mut T) -> c_int + 'static,
        acquire: Call<T>,
        release: Call<T>,
    ) -> Self {
        const { assert!(size_of::<T>() <= CAPACITY && align_of::<T>() <= align_of::<Storage>()) };
        // SAFETY: thin pointers are ABI-compatible whatever they point to.
        let erase = |call| unsafe { mem::transmute::<Call<T>, Call>(call) };
        Self {
            init: Box::new(move |lock| init(lock.cast())),
            acquire: erase(acquire),
            release: erase(release),
            size: size_of::<T>(),
        }
    }

    /// States how much of its `T` the lock really occupies, where only C knows its type.
    ///
    /// # Safety
    ///
    /// The lock's functions must touch no more than `size` bytes.
    pub unsafe fn occupying(self, size: usize) -> Self {
        assert!(size <= self.size, "the lock does not fit");
        Self { size, ..self }
    }

    /// glibc's default mutex.
    pub fn pthread() -> Self {
        Self::pthread_with(libc::PTHREAD_MUTEX_DEFAULT, libc::PTHREAD_PRIO_NONE)
    }

    /// glibc's mutex that spins before it sleeps.
    pub fn pthread_adaptive() -> Self {
        Self::pthread_with(libc::PTHREAD_MUTEX_ADAPTIVE_NP, libc::PTHREAD_PRIO_NONE)
    }

    /// glibc's priority-inheriting mutex, which is also its only one that hands over.
    pub fn pthread_inherit() -> Self {
        Self::pthread_with(libc::PTHREAD_MUTEX_DEFAULT, libc::PTHREAD_PRIO_INHERIT)
    }

    fn pthread_with(kind: c_int, protocol: c_int) -> Self {
        let init = move |mutex| {
            let mut attr = MaybeUninit::uninit();
            // SAFETY: the first call initialises `attr`, and `mutex` is ours to initialise.
            unsafe {
                libc::pthread_mutexattr_init(attr.as_mut_ptr());
                libc::pthread_mutexattr_settype(attr.as_mut_ptr(), kind);
                libc::pthread_mutexattr_setprotocol(attr.as_mut_ptr(), protocol);
                libc::pthread_mutex_init(mutex, attr.as_ptr())
            }
        };
        // SAFETY: these are the functions that go with `pthread_mutex_init`.
        unsafe { Self::new(init, libc::pthread_mutex_lock, libc::pthread_mutex_unlock) }
    }

    /// Two calls that do nothing: with one thread, the rate that no lock can beat.
    pub fn none() -> Self {
        extern "C" fn nothing(_: *mut ()) -> c_int {
            0
        }
        // SAFETY: nothing is ever done with the pointer.
        unsafe { Self::new(|_| 0, nothing, nothing) }
    }

    /// Makes a lock that lasts as long as the process, since a thread may never get out of it.
    pub fn instantiate(&self) -> Result<Instance> {
        let instance = Instance {
            storage: Box::leak(Box::new(Storage(UnsafeCell::new([0; WORDS])))),
            // Hidden from the optimiser, which could otherwise inline a lock linked statically.
            acquire: black_box(self.acquire),
            release: black_box(self.release),
            size: self.size,
        };
        let check = |result| match result {
            0 => Ok(()),
            error => Err(io::Error::from_raw_os_error(error)),
        };
        check((self.init)(instance.address())).context("cannot initialise the lock")?;
        Ok(instance)
    }
}

const WORDS: usize = CAPACITY / size_of::<u64>() + 2;

/// Aligned to a pair of cache lines, because processors fetch them in pairs.
#[repr(C, align(128))]
struct Storage(UnsafeCell<[u64; WORDS]>);

// SAFETY: the bytes are reached only by the lock's own functions, which are made for sharing, and
// as atomics.
unsafe impl Sync for Storage {}

/// One initialised lock.
#[derive(Clone, Copy)]
pub struct Instance {
    storage: &'static Storage,
    acquire: Call,
    release: Call,
    size: usize,
}

impl Instance {
    /// Runs `section` with the lock held. The calls' results are ignored, as most programs ignore
    /// them and some libraries have none; a call that fails shows as a failure of exclusion.
    #[inline(always)]
    pub fn hold<R>(&self, section: impl FnOnce() -> R) -> R {
        // SAFETY: the storage was initialised for these functions and is never freed.
        unsafe { (self.acquire)(self.address()) };
        let result = section();
        // SAFETY: as above, and this thread holds the lock.
        unsafe { (self.release)(self.address()) };
        result
    }

    /// The two words that follow the lock in memory.
    pub(crate) fn neighbours(&self) -> &'static [AtomicU64; 2] {
        let words = self.storage.0.get().cast::<AtomicU64>();
        // SAFETY: the storage has two zeroed words more than the largest lock, and is never freed.
        unsafe { &*words.add(self.size.div_ceil(size_of::<u64>())).cast() }
    }

    fn address(&self) -> *mut c_void {
        ptr::from_ref(self.storage).cast_mut().cast()
    }
}
