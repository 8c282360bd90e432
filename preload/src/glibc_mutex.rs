//! What is inside a mutex that is glibc's.

use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::Relaxed;

use libc::pthread_mutex_t;

/// The start of `struct __pthread_mutex_s`, the same on both architectures.
#[repr(C)]
pub struct GlibcMutex {
    lock: AtomicU32,
    count: AtomicU32,
    owner: AtomicU32,
    /// The holder, and the threads in a condition wait. Unless it is 0, `destroy` is `EBUSY`.
    users: AtomicU32,
    kind: AtomicU32,
}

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

    /// For the holder to call: the mutex itself guards the count.
    #[inline(always)]
    pub fn add_users(&self, more: i32) {
        let users = self.users.load(Relaxed).wrapping_add_signed(more);
        self.users.store(users, Relaxed);
    }
}
