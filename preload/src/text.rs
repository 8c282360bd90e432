//! Strings, with no call to `strlen` or `memcmp`. A tracer may wrap those in code that takes a
//! mutex, which would come back here for ever while the choice of lock is being made.

use core::ffi::c_char;
use core::slice;

/// The bytes before the terminator.
///
/// # Safety
/// `start` is a C string that lasts, unchanged.
pub unsafe fn at(start: *const c_char) -> &'static [u8] {
    // SAFETY: the caller's promise. The read is volatile, or the compiler would call `strlen`.
    unsafe {
        let length = (0..).take_while(|&at| start.add(at).read_volatile() != 0);
        slice::from_raw_parts(start.cast(), length.count())
    }
}

/// What follows `prefix` in `text`, if that starts with it.
pub fn after<'a>(text: &'a [u8], prefix: &[u8]) -> Option<&'a [u8]> {
    let (start, rest) = text.split_at_checked(prefix.len())?;
    (start.iter().zip(prefix).all(|(a, b)| a == b)).then_some(rest)
}

pub fn same(a: &[u8], b: &[u8]) -> bool {
    after(a, b).is_some_and(<[u8]>::is_empty)
}
