//! What is inside a mutex in glibc's format.

use core::mem::offset_of;
use core::ptr;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicU16, AtomicU32, AtomicU64};

use libc::pthread_mutex_t;
use lockwork::locks::Adaptive;
use lockwork::mutex::Type;

/// The start of `struct __pthread_mutex_s`, the same on both architectures.
#[repr(C)]
pub struct GlibcMutex {
    /// In a normal one: 0 if it is free, 1 if it is held, and 2 if a thread may also be asleep on it.
    pub lock: AtomicU32,
    /// How many times over a recursive one is held.
    pub count: AtomicU32,
    owner: AtomicU32,
    /// The holder, and the threads in a condition wait. Unless it is 0, `destroy` is `EBUSY`.
    users: AtomicU32,
    kind: AtomicU32,
    spins: AtomicU16,
    /// `__elision`, or the upper half of `__spins`: a hint to glibc, and to `adaptive` too. However
    /// the mutex is aligned, it is on the same cache line as `kind`.
    claim: AtomicU16,
    /// These two are `__list`, which only a robust mutex uses. In a normal one they are the profiler's.
    pub hint: AtomicU32,
    pub marked_at: AtomicU64,
}

/// The fields between `lock` and `claim`.
type Gap = [AtomicU16; 9];
const _: () = assert!(offset_of!(GlibcMutex, claim) == size_of::<AtomicU32>() + size_of::<Gap>());

// The bits of the kind.
/// The type. The fourth is `PTHREAD_MUTEX_ADAPTIVE_NP`.
pub const TYPE: u32 = 0b11;
const ROBUST: u32 = 0x10;
/// Set by glibc in a mutex that it elides, if a tunable asks for that. It then records no owner.
pub const ELISION: u32 = 0x100;
/// Set in a mutex whose attributes asked for the normal type by name.
pub const NO_ELISION: u32 = 0x200;
const DESTROYED: u32 = u32::MAX;

impl GlibcMutex {
    /// # Safety
    /// `mutex` is initialised, and stays alive for as long as it is used.
    #[inline(always)]
    pub unsafe fn at<'a>(mutex: *const pthread_mutex_t) -> &'a Self {
        // SAFETY: the caller's promise; the layouts agree, and every field is interior-mutable.
        unsafe { &*mutex.cast() }
    }

    /// Makes an unlocked mutex of this `kind`, whatever was there.
    ///
    /// # Safety
    /// `mutex` is writable.
    pub unsafe fn init(mutex: *mut pthread_mutex_t, kind: u32) {
        // SAFETY: the caller's promise; zero bytes are an unlocked mutex.
        unsafe {
            mutex.write_bytes(0, 1);
            Self::at(mutex).kind.store(kind, Relaxed);
        }
    }

    /// Leaves what glibc would, so that glibc gives the answer to any later use.
    pub fn destroy(&self) {
        self.kind.store(DESTROYED, Relaxed);
    }

    /// `lock` and `claim`, as the default lock.
    #[inline(always)]
    pub fn adaptive(&self) -> &Adaptive<Gap> {
        // SAFETY: an `Adaptive` is its word, the gap and its claim, in C's layout. It never touches
        // the gap, and any value of the other two is safe.
        unsafe { &*ptr::from_ref(self).cast() }
    }

    /// This field and the next are in the same place under every kind of lock.
    #[inline(always)]
    pub fn kind(&self) -> u32 {
        self.kind.load(Relaxed)
    }

    /// The holder's thread id.
    #[inline]
    pub fn owner(&self) -> u32 {
        self.owner.load(Relaxed)
    }

    /// Zero if it is private, and neither recursive nor anything else.
    #[inline(always)]
    pub fn oddities(&self) -> u32 {
        self.kind() & !NO_ELISION
    }

    #[inline(always)]
    pub fn is_normal(&self) -> bool {
        self.oddities() == 0
    }

    #[inline]
    pub fn is_robust(&self) -> bool {
        self.kind() & ROBUST != 0
    }

    #[inline]
    pub fn is_adaptive_type(&self) -> bool {
        self.kind() & TYPE == TYPE
    }

    #[inline]
    pub fn ownership(&self) -> Type {
        let number = self.kind() & TYPE;
        (Type::ALL.get(number as usize).copied()).unwrap_or(Type::Normal)
    }

    pub fn has_users(&self) -> bool {
        self.users.load(Relaxed) != 0
    }

    /// For a thread that has just taken `lock`.
    #[inline(always)]
    pub fn own(&self, tid: u32) {
        self.owner.store(tid, Relaxed);
        self.add_users(1);
    }

    /// For a thread that is about to free `lock`.
    #[inline(always)]
    pub fn disown(&self) {
        self.owner.store(0, Relaxed);
        self.add_users(-1);
    }

    /// For the holder to call: the mutex itself guards the count.
    #[inline(always)]
    pub fn add_users(&self, more: i32) {
        let users = self.users.load(Relaxed).wrapping_add_signed(more);
        self.users.store(users, Relaxed);
    }
}
