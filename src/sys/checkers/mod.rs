//! Tells race detectors what a lock orders: ThreadSanitizer, and Valgrind's Helgrind and DRD.
//!
//! ThreadSanitizer cannot see into this library, so it only has to hear of the order. Valgrind sees
//! every access but understands no atomics, so it must also overlook the library's own memory.
//! With no detector, each function here is one load and one test.

mod valgrind;

use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::Relaxed;

use super::Result;

type Annotation = Option<extern "C" fn(usize)>;

// Filled in by the dynamic loader: see `tsan.c`.
unsafe extern "C" {
    safe static lockwork_tsan_acquire: Annotation;
    safe static lockwork_tsan_release: Annotation;
}

static PRESENCE: AtomicUsize = AtomicUsize::new(UNKNOWN);
const NONE: usize = 0;
const UNKNOWN: usize = 1 << 28;
const SANITIZER: usize = 2 << 28;
const HELGRIND: usize = 3 << 28;
const DRD: usize = 4 << 28;

/// Zero once it is known that no detector watches, and otherwise at least 2<sup>28</sup>. It is a
/// number so that a fast path can fold it into a test that it makes anyway. Any other function
/// here makes it known.
#[inline(always)]
pub fn presence() -> usize {
    if cfg!(loom) {
        return NONE;
    }
    PRESENCE.load(Relaxed)
}

/// Whether any detector watches.
#[inline]
pub fn watching() -> bool {
    presence() != NONE && detector() != NONE
}

/// Whether ThreadSanitizer does.
#[inline]
pub fn thread_sanitizer() -> bool {
    presence() != NONE && detector() == SANITIZER
}

/// Whether DRD does.
#[inline]
pub fn drd() -> bool {
    presence() != NONE && detector() == DRD
}

/// Runs `take`, [unseen], and tells of an [acquisition](acquired) if it succeeds.
#[inline(always)]
pub fn acquire<T>(lock: *const T, take: impl FnOnce() -> Result) -> Result {
    let watched = presence() != NONE;
    if watched {
        hide(lock.addr(), size_of::<T>());
    }
    let taken = take();
    if watched {
        unhide();
        if taken.is_ok() {
            acquired(lock);
        }
    }
    taken
}

/// Tells of a [release](releasing), and runs `give`, [unseen].
#[inline(always)]
pub fn release<T, R>(lock: *const T, give: impl FnOnce() -> R) -> R {
    releasing(lock);
    unseen(lock, give)
}

/// What came before every earlier [`releasing`] of this address comes before what follows here.
#[inline]
pub fn acquired<T>(object: *const T) {
    if presence() != NONE {
        tell(
            object.addr(),
            lockwork_tsan_acquire,
            valgrind::happens_after,
        );
    }
}

/// The partner of [`acquired`].
#[inline]
pub fn releasing<T>(object: *const T) {
    if presence() != NONE {
        tell(
            object.addr(),
            lockwork_tsan_release,
            valgrind::happens_before,
        );
    }
}

/// Runs `work` on an object that is [exempt], with no report of whatever else it touches: tables,
/// and other threads' nodes. A thread that never returns from `work` stays unreported, so it must
/// hold no cancellation point.
#[inline(always)]
pub fn unseen<T, R>(object: *const T, work: impl FnOnce() -> R) -> R {
    let watched = presence() != NONE;
    if watched {
        hide(object.addr(), size_of::<T>());
    }
    let result = work();
    if watched {
        unhide();
    }
    result
}

/// No access to these bytes is a race, until they are freed or [forgotten](forget).
#[inline]
pub fn exempt<T>(object: *const T) {
    exempt_bytes(object.cast(), size_of::<T>());
}

/// [`exempt`], for a size that is not a type's.
#[inline]
pub fn exempt_bytes(start: *const u8, bytes: usize) {
    if let Some(tool) = valgrind_tool() {
        tool.exempt(start.addr(), bytes);
    }
}

/// The object has been destroyed: its bytes are ordinary memory again, and order nothing.
#[inline]
pub fn forget<T>(object: *const T) {
    if let Some(tool) = valgrind_tool() {
        tool.forget(object.addr(), size_of::<T>());
    }
}

#[cold]
#[inline(never)]
fn hide(address: usize, bytes: usize) {
    if let Some(tool) = valgrind_tool() {
        tool.exempt(address, bytes);
        valgrind::mute(true);
    }
}

#[cold]
#[inline(never)]
fn unhide() {
    if valgrind_tool().is_some() {
        valgrind::mute(false);
    }
}

#[cold]
fn tell(address: usize, sanitizer: Annotation, valgrind: fn(usize)) {
    if let Some(annotate) = sanitizer {
        annotate(address);
    } else if valgrind_tool().is_some() {
        valgrind(address);
    }
}

#[inline]
fn valgrind_tool() -> Option<valgrind::Tool> {
    if presence() == NONE {
        return None;
    }
    match detector() {
        HELGRIND => Some(valgrind::Tool::Helgrind),
        DRD => Some(valgrind::Tool::Drd),
        _ => None,
    }
}

/// Finds out at the first call, which may come before any constructor.
#[cold]
fn detector() -> usize {
    if presence() == UNKNOWN {
        let tool = valgrind::Tool::running();
        if let Some(tool) = tool {
            tool.exempt(PRESENCE.as_ptr().addr(), size_of_val(&PRESENCE));
        }
        let found = match tool {
            Some(valgrind::Tool::Helgrind) => HELGRIND,
            Some(valgrind::Tool::Drd) => DRD,
            None if lockwork_tsan_acquire.is_some() => SANITIZER,
            None => NONE,
        };
        PRESENCE.store(found, Relaxed);
    }
    presence()
}
