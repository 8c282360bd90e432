//! Telling the command of the program's wrappers, so that its report can name them.

use core::ffi::c_long;

use libc::{AT_FDCWD, O_APPEND, O_CLOEXEC, O_WRONLY, iovec, syscall};
use lockwork_records::wrappers::LIST_VARIABLE;

use crate::{config, wrappers};

/// Follows the recorder's start.
pub fn hand_over() {
    if config::has_wrappers() {
        lockwork_recorder::note_wrappers(lines().flatten().flatten().copied());
        config::setting(LIST_VARIABLE).inspect(|path| append_to(path));
    }
}

fn lines() -> impl Iterator<Item = [&'static [u8]; 4]> {
    wrappers::all().map(|wrapper| [wrapper.function, b" ", wrapper.library, b"\n"])
}

/// It goes straight to the kernel: whoever wraps pthread's calls may wrap `open` too.
fn append_to(path: &[u8]) {
    let flags = c_long::from(O_WRONLY | O_APPEND | O_CLOEXEC);
    // SAFETY: a variable's value ends in a zero byte, each part of a line is readable for its
    // length, and `errno` is this thread's own.
    unsafe {
        // A privileged program must not write where its caller says.
        if libc::getauxval(libc::AT_SECURE) != 0 {
            return;
        }
        let errno = *libc::__errno_location();
        let file = syscall(
            libc::SYS_openat,
            c_long::from(AT_FDCWD),
            path.as_ptr(),
            flags,
        );
        if file >= 0 {
            for line in lines() {
                let parts = line.map(|part| iovec {
                    iov_base: part.as_ptr().cast_mut().cast(),
                    iov_len: part.len(),
                });
                syscall(libc::SYS_writev, file, parts.as_ptr(), parts.len());
            }
            syscall(libc::SYS_close, file);
        }
        *libc::__errno_location() = errno;
    }
}
