//! The process: noticing `fork`, counting threads, mapping memory.
//!
//! A child must learn that it is one before any `pthread_atfork` handler touches a lock. So the
//! process's *epoch* lives on a page that the kernel wipes in a child, and whoever finds the page
//! blank numbers a new epoch.

use core::ptr::{self, NonNull};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicPtr, AtomicU8, AtomicU32};

use super::syscall::syscall;

/// Aligned to the largest page that the architecture has, so that nothing else is wiped.
#[cfg_attr(target_arch = "x86_64", repr(align(4096)))]
#[cfg_attr(target_arch = "aarch64", repr(align(65536)))]
struct WipedOnFork {
    /// The epoch plus one; zero until it is numbered.
    next_epoch: AtomicU32,
}

static PAGE: WipedOnFork = WipedOnFork {
    next_epoch: AtomicU32::new(0),
};

/// How many epochs this process and its ancestors have numbered.
static EPOCHS: AtomicU32 = AtomicU32::new(0);

/// A small number that is constant in a process and greater in each of its forked children.
#[inline]
pub fn epoch() -> u32 {
    // Acquire, like the Release in `number_epoch`, keeps a fork after this call from copying an
    // older count of epochs.
    match PAGE.next_epoch.load(Acquire) {
        0 => number_epoch(),
        next => next - 1,
    }
}

/// The epoch plus one, or zero if it has not been numbered yet: one load, for fast paths.
#[inline]
pub fn next_epoch() -> u32 {
    PAGE.next_epoch.load(Relaxed)
}

pub(super) fn next_epoch_word() -> &'static AtomicU32 {
    &PAGE.next_epoch
}

/// Has a child find zero in `word`, which has its page to itself.
pub(super) fn wipe_on_fork(word: &AtomicU32) {
    let page = ptr::from_ref(word).expose_provenance();
    let advice = [page, size_of_val(word), libc::MADV_WIPEONFORK as usize];
    // SAFETY: nothing else is on the page.
    let _ = unsafe { syscall(libc::SYS_madvise, advice) };
}

#[cold]
fn number_epoch() -> u32 {
    // A child inherits the advice. It must not ask again, since it may be in a sandbox by now.
    if EPOCHS.load(Relaxed) == 0 {
        wipe_on_fork(&PAGE.next_epoch);
    }
    let mine = EPOCHS.fetch_add(1, Relaxed);
    match PAGE
        .next_epoch
        .compare_exchange(0, mine + 1, Release, Acquire)
    {
        Ok(_) => mine,
        Err(next) => next - 1,
    }
}

/// What [`next_epoch`] was in the process that last called `fork`.
static BEFORE_FORK: AtomicU32 = AtomicU32::new(0);

unsafe extern "C" fn note_epoch() {
    BEFORE_FORK.store(epoch() + 1, Relaxed);
}

/// Stands in for the kernel where `MADV_WIPEONFORK` is missing (before Linux 4.14, and emulators).
/// It comes too late for a handler that was registered before the library was loaded.
pub(super) extern "C" fn wipe_in_child() {
    if next_epoch() == BEFORE_FORK.load(Relaxed) {
        PAGE.next_epoch.store(0, Relaxed);
    }
}

#[used]
#[unsafe(link_section = ".init_array")]
static AT_LOAD: extern "C" fn() = {
    extern "C" fn at_load() {
        // Numbered now, the first epoch is zero, which is the stamp of a fresh lock.
        epoch();
        // SAFETY: the handlers only touch atomics.
        unsafe { libc::pthread_atfork(Some(note_epoch), None, Some(wipe_in_child)) };
    }
    at_load
};

/// The process id. In a forked child it is also the id of the thread that called `fork`.
pub fn id() -> u32 {
    // SAFETY: `getpid` takes no arguments.
    unsafe { syscall(libc::SYS_getpid, []) }.map_or(0, |pid| pid as u32)
}

/// Whether glibc knows this to be the only thread, so that atomic instructions can be skipped.
#[inline]
pub fn is_single_threaded() -> bool {
    unsafe extern "C" {
        safe static __libc_single_threaded: AtomicU8;
    }
    __libc_single_threaded.load(Relaxed) != 0
}

/// Maps `bytes` of zeroed, page-aligned memory.
pub fn map(bytes: usize) -> Option<NonNull<u8>> {
    let protection = (libc::PROT_READ | libc::PROT_WRITE) as usize;
    let flags = (libc::MAP_PRIVATE | libc::MAP_ANONYMOUS) as usize;
    // SAFETY: a new anonymous mapping at an address of the kernel's choice disturbs nothing.
    let address = unsafe { syscall(libc::SYS_mmap, [0, bytes, protection, flags, usize::MAX]) };
    NonNull::new(ptr::with_exposed_provenance_mut(address.ok()?))
}

/// Undoes [`map`].
///
/// # Safety
/// Nothing may use the memory afterwards.
pub unsafe fn unmap(memory: NonNull<u8>, bytes: usize) {
    // SAFETY: the caller gives the memory up.
    let _ = unsafe { syscall(libc::SYS_munmap, [memory.addr().get(), bytes]) };
}

/// A `T` in memory that is never unmapped, so that objects may point to it even once this copy of
/// the library has been unloaded. `T` consists of atomics, which start as zero.
pub struct Lasting<T> {
    memory: AtomicPtr<T>,
    has_tried: AtomicBool,
}

impl<T: Sync> Lasting<T> {
    pub(crate) const fn new() -> Self {
        Self {
            memory: AtomicPtr::new(ptr::null_mut()),
            has_tried: AtomicBool::new(false),
        }
    }

    /// `None` if there is no memory yet. Only the first call maps, so make one at load: later the
    /// process may be in a sandbox.
    #[inline]
    pub fn get(&self, prepare: fn(&T)) -> Option<&'static T> {
        if !self.has_tried.load(Relaxed) {
            self.map(prepare);
        }
        // SAFETY: the memory is never unmapped. Acquire pairs with the Release in `map`.
        unsafe { self.memory.load(Acquire).as_ref() }
    }

    #[cold]
    fn map(&self, prepare: fn(&T)) {
        super::checkers::exempt(self);
        if !self.has_tried.swap(true, Relaxed)
            && let Some(memory) = map(size_of::<T>())
        {
            super::checkers::exempt(memory.cast::<T>().as_ptr());
            // SAFETY: the memory is page-aligned, and zero bytes are a `T`.
            prepare(unsafe { memory.cast().as_ref() });
            self.memory.store(memory.cast().as_ptr(), Release);
        }
    }
}
