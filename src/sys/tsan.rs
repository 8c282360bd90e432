//! Tells ThreadSanitizer, which cannot see into an uninstrumented library, what a lock orders.

use core::ffi::c_void;

type Annotation = Option<extern "C" fn(*const c_void)>;

// Filled in by the dynamic loader: see `tsan.c`.
unsafe extern "C" {
    safe static lockwork_tsan_acquire: Annotation;
    safe static lockwork_tsan_release: Annotation;
}

/// Zero unless the program runs under ThreadSanitizer. It is a number so that a fast path can fold
/// it into a test that it makes anyway.
#[inline]
pub fn presence() -> usize {
    lockwork_tsan_acquire.map_or(0, |annotation| annotation as usize)
}

/// What came before every earlier [`releasing`] of `object` comes before what follows here.
#[inline]
pub fn acquired<T>(object: *const T) {
    if let Some(annotate) = lockwork_tsan_acquire {
        annotate(object.cast());
    }
}

/// The partner of [`acquired`].
#[inline]
pub fn releasing<T>(object: *const T) {
    if let Some(annotate) = lockwork_tsan_release {
        annotate(object.cast());
    }
}
