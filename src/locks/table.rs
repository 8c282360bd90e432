//! Turns the table of kinds into modules, an enum and a dispatch.

use core::ffi::c_int;

use super::Lock;

/// Something to do with an algorithm that is chosen at run time: see [`super::Kind::visit`].
pub trait Visitor {
    type Output;

    fn visit<L: Lock>(self) -> Self::Output;
}

/// A function that is compiled once for each algorithm and each [`Wait`](crate::wait::Wait), by its
/// number: see [`super::Kind::table`].
pub trait Specialised<T> {
    extern "C" fn call<L: Lock, const WAIT: usize>(argument: &T) -> c_int;
}

macro_rules! kinds {
    ($($kind:ident, $module:ident, $name:literal, $order:literal, $waits:literal, $algorithm:literal;)*) => {
        $(mod $module; pub use $module::$kind;)*

        #[cfg(all(loom, test))]
        mod models {
            $(mod $module { $crate::models::locks::models!($crate::locks::$kind); })*
        }

        /// The algorithm behind a lock.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[repr(u8)]
        pub enum Kind {
            $(#[doc = $algorithm] $kind,)*
        }

        impl Kind {
            /// Every kind, in the order of `lock_kind_t`.
            pub const ALL: &[Self] = &[$(Self::$kind),*];

            /// The kind with this number in `lock_kind_t`.
            #[inline]
            pub fn from_number(number: u32) -> Option<Self> {
                $(if number == Self::$kind as u32 { return Some(Self::$kind); })*
                None
            }

            pub fn from_name(typed: &[u8]) -> Option<Self> {
                Self::ALL.iter().copied().find(|kind| $crate::names::spells(typed, kind.name()))
            }

            pub fn name(self) -> &'static str {
                match self { $(Self::$kind => $name,)* }
            }

            /// The name as a C string.
            pub fn c_name(self) -> *const core::ffi::c_char {
                match self { $(Self::$kind => concat!($name, "\0").as_ptr().cast(),)* }
            }

            /// The algorithm, in a line.
            pub fn algorithm(self) -> &'static str {
                match self { $(Self::$kind => $algorithm,)* }
            }

            /// The order in which waiters are served.
            pub fn order(self) -> &'static str {
                match self { $(Self::$kind => $order,)* }
            }

            /// How waiters wait by default.
            pub fn waits(self) -> &'static str {
                match self { $(Self::$kind => $waits,)* }
            }

            /// Whether the wait policy has any effect.
            pub fn takes_wait(self) -> bool {
                match self { $(Self::$kind => $kind::TAKES_WAIT,)* }
            }

            /// Every form of `F`, by kind and wait policy. One jump through it replaces all dispatch.
            pub const fn table<T, F: Specialised<T>>()
            -> [[extern "C" fn(&T) -> core::ffi::c_int; Wait::ALL.len()]; Self::ALL.len()] {
                [$([F::call::<$kind, 0>, F::call::<$kind, 1>, F::call::<$kind, 2>, F::call::<$kind, 3>]),*]
            }

            /// Calls `visitor` with this kind's algorithm.
            #[inline(always)]
            pub fn visit<V: Visitor>(self, visitor: V) -> V::Output {
                match self { $(Self::$kind => visitor.visit::<$kind>(),)* }
            }
        }
    };
}
