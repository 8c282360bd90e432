//! Names of kinds, and the version.

use core::ffi::{CStr, c_char, c_int};
use core::ptr;

use super::{lock_kind_t, member, store};
use crate::Kind;
use crate::sys::{Errno, status};

/// The kind's name, such as "clh-timeout", or `NULL` past the last kind.
#[unsafe(no_mangle)]
pub extern "C" fn lock_kind_name(kind: lock_kind_t) -> *const c_char {
    member(Kind::ALL, kind).map_or(ptr::null(), Kind::c_name)
}

/// Looks a kind up by name. Case and surrounding spaces do not matter, and `_` stands for `-`.
///
/// `EINVAL`: no kind has that name.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lock_kind_from_name(name: *const c_char, kind: *mut lock_kind_t) -> c_int {
    // SAFETY: a name that is not null is a C string, by the module's contract.
    let name = (!name.is_null()).then(|| unsafe { CStr::from_ptr(name) });
    let found = name
        .and_then(|name| Kind::from_name(name.to_bytes()))
        .ok_or(Errno::INVAL);
    // SAFETY: the module's contract.
    status(found.and_then(|found| unsafe { store(kind, found as lock_kind_t) }))
}

/// The library's version, as "major.minor.patch".
#[unsafe(no_mangle)]
pub extern "C" fn lock_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}
