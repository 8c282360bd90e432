//! The definitions that the drop-in hides: for each export, the one that the program would have
//! called without it. That is libc's, a sanitizer's or a [wrapper](crate::wrappers).

use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::Relaxed;

use crate::library::{self, Name};

/// Every export, as listed in `../versions.rs`.
pub const NAMES: &[Name] = &include!(concat!(env!("OUT_DIR"), "/names.rs"));

/// In the order of [`NAMES`]. Whoever finds a 0 fills them all in, with the same values.
static ADDRESSES: [AtomicUsize; NAMES.len()] = [const { AtomicUsize::new(0) }; _];

/// The hidden function `$name`, which takes those types.
macro_rules! next {
    ($name:ident($($type:ty),*)) => {
        core::mem::transmute::<usize, unsafe extern "C" fn($($type),*) -> core::ffi::c_int>(
            crate::next::address(const { crate::next::index(stringify!($name)) }),
        )
    };
}

/// The place of `export` in [`NAMES`], for use at compile time.
pub const fn index(export: &'static str) -> usize {
    let mut index = 0;
    while NAMES[index].gnu_hash != Name::new(export).gnu_hash {
        index += 1;
    }
    index
}

#[inline(always)]
pub fn address(index: usize) -> usize {
    match ADDRESSES[index].load(Relaxed) {
        0 => resolve_early(index),
        address => address,
    }
}

/// For a call that comes before the drop-in's constructor.
#[cold]
fn resolve_early(index: usize) -> usize {
    resolve_all();
    ADDRESSES[index].load(Relaxed)
}

/// Every supported glibc has each function.
pub fn resolve_all() {
    for library in library::behind() {
        for (&name, address) in NAMES.iter().zip(&ADDRESSES) {
            if address.load(Relaxed) == 0
                && let Some(found) = library.function(name)
            {
                address.store(found, Relaxed);
            }
        }
    }
}
