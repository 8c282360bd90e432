//! What is inside a mutex that is glibc's.

use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicU32, AtomicU64};

use libc::pthread_mutex_t;

/// The start of `struct __pthread_mutex_s`, the same on both architectures.
#[repr(C)]
pub struct GlibcMutex {
    /// In a normal one: 0 if it is free, 1 if it is held, and 2 if a thread may also be asleep on it.
    pub lock: AtomicU32,
    count: AtomicU32,
    owner: AtomicU32,
    /// The holder, and the threads in a condition wait. Unless it is 0, `destroy` is `EBUSY`.
    users: AtomicU32,
    kind: AtomicU32,
    spins: AtomicU32,
    /// These two are `__list`, which only a robust mutex uses. In a normal one they are the profiler's.
    pub hint: AtomicU32,
    pub marked_at: AtomicU64,
}

const ROBUST: u32 = 0x10;
/// Set in the kind of a mutex whose attributes asked for the normal type by name.
const NO_ELISION: u32 = 0x200;

impl GlibcMutex {
    /// # Safety
    /// `mutex` is initialised, and stays alive for as long as it is used.
    #[inline(always)]
    pub unsafe fn at<'a>(mutex: *const pthread_mutex_t) -> &'a Self {
        // SAFETY: the caller's promise; the layouts agree, and every field is interior-mutable.
        unsafe { &*mutex.cast() }
    }

    /// The holder's thread id. A swapped mutex keeps it in the same place.
    #[inline]
    pub fn owner(&self) -> u32 {
        self.owner.load(Relaxed)
    }

    /// Whether it is private, and neither recursive nor anything else.
    #[inline(always)]
    pub fn is_normal(&self) -> bool {
        self.kind.load(Relaxed) & !NO_ELISION == 0
    }

    #[inline]
    pub fn is_robust(&self) -> bool {
        self.kind.load(Relaxed) & ROBUST != 0
    }

    /// For the holder to call.
    #[inline(always)]
    pub fn set_owner(&self, tid: u32) {
        self.owner.store(tid, Relaxed);
    }

    /// For the holder to call: the mutex itself guards the count.
    #[inline(always)]
    pub fn add_users(&self, more: i32) {
        let users = self.users.load(Relaxed).wrapping_add_signed(more);
        self.users.store(users, Relaxed);
    }
}
