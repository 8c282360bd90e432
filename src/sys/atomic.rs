//! The one place that the algorithms' atomics come from, so that loom can replace them.

pub use core::cell::Cell;
pub use core::sync::atomic::{AtomicPtr, AtomicU32, AtomicU64, Ordering, fence};

/// Declares a process-wide table that starts as zero bytes. The second length is the models'.
macro_rules! table {
    ($(#[$doc:meta])* static $name:ident: [$item:ty; $length:literal or $modelled:literal];) => {
        $(#[$doc])*
        // SAFETY: tables hold integers and pointers, for which zero bytes are a value.
        static $name: [$item; $length] = unsafe { core::mem::zeroed() };
    };
}
pub(crate) use table;

/// A number that only steers how threads wait, so that no value of it can break a lock.
pub type Hint = core::sync::atomic::AtomicU16;
