//! How a process's records reach the command.
//!
//! The process makes them in a memory file that has no name, and sends the descriptor over a Unix
//! socket with a [`Hello`]. Nothing is ever sent back, so whoever connects learns nothing.
//!
//! The command listens at two addresses. One is the file [`SOCKET`] in its private folder, which
//! can be reached from another network namespace. The other is the same path as an abstract name,
//! which can be reached by a process that has changed its user or its root. Anybody could use or
//! take that name, so the process checks who is listening, and the command checks the key.

/// Names the command's folder, and turns recording on.
pub const FOLDER_VARIABLE: &str = "LOCKWORK_PROFILE";
/// The [`Key`], and after it the command's user id in decimal.
pub const KEY_VARIABLE: &str = "LOCKWORK_PROFILE_KEY";
/// If it is set, each wait is also kept by itself.
pub const TIMELINE_VARIABLE: &str = "LOCKWORK_PROFILE_TIMELINE";

pub const SOCKET: &str = "/socket";

/// What `/proc/PID/maps` calls the records, after `/memfd:`.
pub const MEMORY_NAME: &core::ffi::CStr = c"lockwork-records";

/// A secret of the command and its descendants, in printable characters.
pub type Key = [u8; 32];

/// Ends in a version number, which changes with the layout.
pub const MAGIC: [u8; 8] = *b"lockwk03";

/// It is all bytes, so it has no padding and any bytes are one.
#[repr(C)]
pub struct Hello {
    pub magic: [u8; 8],
    pub key: Key,
    /// 0 if the records come with this message, and otherwise the error that prevented them.
    pub errno: u8,
    /// The arguments, each ending in a zero byte.
    pub command: [u8; 2007],
}

impl Hello {
    pub const BLANK: Self = Self {
        magic: [0; _],
        key: [0; _],
        errno: 0,
        command: [0; _],
    };

    pub fn bytes(&mut self) -> &mut [u8; size_of::<Self>()] {
        // SAFETY: see the type.
        unsafe { &mut *core::ptr::from_mut(self).cast() }
    }
}
