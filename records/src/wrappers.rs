//! What the drop-in and the command both know of a program's wrappers: its libraries' own
//! definitions of the calls that the drop-in replaces.
//!
//! The drop-in lists them as lines of text, each a function, a space and its library's path.

/// Names a file that exists, to which each process that has wrappers appends its list.
pub const LIST_VARIABLE: &str = "LOCKWORK_WRAPPERS_FILE";

/// Every sanitizer's runtime exports this. Its definitions are not the program's wrappers: race
/// detectors are told what the drop-in's locks order.
pub const SANITIZER_SYMBOL: &str = "__interceptor_pthread_create";

/// The calls on one type of object. They must agree on its format, so they are left alone together.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Family {
    Mutex,
    Cond,
    RwLock,
    Spin,
}

impl Family {
    /// `function` is one of the drop-in's exports, in pthread's spelling or C11's.
    pub const fn of(function: &[u8]) -> Self {
        match function {
            [b'_', rest @ ..] | [b'p', b't', b'h', b'r', b'e', b'a', b'd', rest @ ..] => {
                Self::of(rest)
            }
            [b'm', ..] => Self::Mutex,
            [b'c', ..] => Self::Cond,
            [b'r', ..] => Self::RwLock,
            _ => Self::Spin,
        }
    }
}
