//! loom's atomics, with one addition: dropping one checks that every access to it has happened
//! before. That is how the models catch a touch of a waiter's node, or of a lock, after it is gone.

use core::ops::Deref;

pub use loom::sync::atomic::{Ordering, fence};

macro_rules! checked_on_drop {
    ($($name:ident $(<$item:ident>)?: $value:ty),*) => {$(
        pub struct $name $(<$item>)? (loom::sync::atomic::$name $(<$item>)?);

        impl $(<$item>)? $name $(<$item>)? {
            /// loom may order a store before a racing read-modify-write that read the value before
            /// it, which no processor can. A swap has no such gap, and publishes no more.
            pub fn store(&self, value: $value, order: Ordering) {
                self.0.swap(value, order);
            }
        }

        impl $(<$item>)? Default for $name $(<$item>)? {
            fn default() -> Self {
                Self(Default::default())
            }
        }

        impl $(<$item>)? Deref for $name $(<$item>)? {
            type Target = loom::sync::atomic::$name $(<$item>)?;

            fn deref(&self) -> &Self::Target {
                &self.0
            }
        }

        impl $(<$item>)? Drop for $name $(<$item>)? {
            fn drop(&mut self) {
                if !std::thread::panicking() {
                    self.0.with_mut(|_| ());
                }
            }
        }
    )*};
}

checked_on_drop!(AtomicU32: u32, AtomicU64: u64, AtomicPtr<T>: *mut T);

pub use loom::cell::Cell;

/// Hidden from loom, which would spend most of its schedules on a hint's stale values.
pub type Hint = core::sync::atomic::AtomicU16;

/// A small table, made afresh for each execution.
macro_rules! table {
    ($(#[$doc:meta])* static $name:ident: [$item:ty; $length:literal or $modelled:literal];) => {
        loom::lazy_static! {
            // Never dropped, as the real one is not.
            static ref $name: core::mem::ManuallyDrop<[$item; $modelled]> = Default::default();
        }
    };
}
pub(crate) use table;
