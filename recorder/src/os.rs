//! The recorder's system calls.
//!
//! They go straight to the kernel: allocators and tracers wrap libc's `mmap` and `open` in code
//! that takes mutexes, and `open`, `read` and `close` are cancellation points. They change `errno`.

use core::ffi::{CStr, c_int, c_long, c_void};
use core::ptr;
use core::sync::atomic::AtomicU8;

use libc::syscall;

/// The error is an `errno`.
pub type Result<T = ()> = core::result::Result<T, c_int>;

#[inline]
fn errno() -> *mut c_int {
    // SAFETY: it has no preconditions.
    unsafe { libc::__errno_location() }
}

pub fn check(result: c_long) -> Result<usize> {
    match result {
        // SAFETY: the location is the calling thread's own.
        -1 => Err(unsafe { *errno() }),
        _ => Ok(result as usize),
    }
}

/// Runs `work` and puts `errno` back.
pub fn keeping_errno<R>(work: impl FnOnce() -> R) -> R {
    // SAFETY: the location is the calling thread's own.
    let before = unsafe { *errno() };
    let result = work();
    // SAFETY: as above.
    unsafe { *errno() = before };
    result
}

/// Whether the word at `address` can be read without a fault. It asks with the one call that every
/// sandbox allows: a futex wait, for an unlikely value, until a time that has passed.
pub fn is_readable(address: usize) -> bool {
    let wait = libc::FUTEX_WAIT_BITSET | libc::FUTEX_PRIVATE_FLAG;
    let (value, past, anybody) = (0x9e37_79b9_u32, [0_u64; 2], u32::MAX);
    let past = past.as_ptr();
    // SAFETY: the kernel only reads, and `past` has the layout of a `timespec`.
    let asked = keeping_errno(|| unsafe {
        check(syscall(
            libc::SYS_futex,
            address,
            wait,
            value,
            past,
            0_usize,
            anybody,
        ))
    });
    matches!(asked, Ok(_) | Err(libc::EAGAIN | libc::ETIMEDOUT))
}

pub fn working_folder(buffer: &[AtomicU8]) {
    // SAFETY: the kernel stays within the buffer, and atomics may change while shared.
    unsafe { syscall(libc::SYS_getcwd, buffer.as_ptr(), buffer.len()) };
}

/// Memory that is unmapped when it is dropped.
pub struct Mapping {
    start: *mut c_void,
    length: usize,
}

impl Mapping {
    /// `length` bytes of zeros that take no memory until they are touched. The first `shared` of
    /// them are `file`'s.
    pub fn new(length: usize, file: &File, shared: usize) -> Result<Self> {
        let private = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        // SAFETY: the kernel chooses the address.
        let start = unsafe { map(ptr::null_mut(), length, private, -1) }?;
        let mapping = Self { start, length };
        let fixed = libc::MAP_SHARED | libc::MAP_FIXED;
        // SAFETY: the range lies in the mapping that was just made, and the advice does not change
        // what this process sees there.
        unsafe {
            map(start, shared.min(length), fixed, file.0)?;
            for advice in [libc::MADV_NOHUGEPAGE, libc::MADV_DONTDUMP] {
                syscall(libc::SYS_madvise, start, length, advice);
            }
        }
        Ok(mapping)
    }

    pub fn start(&self) -> *mut c_void {
        self.start
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the range is ours, and whoever keeps references into it forgets the mapping.
        unsafe { syscall(libc::SYS_munmap, self.start, self.length) };
    }
}

/// # Safety
/// With `MAP_FIXED`, the range is the caller's to replace.
unsafe fn map(at: *mut c_void, length: usize, flags: c_int, fd: c_int) -> Result<*mut c_void> {
    let access = c_long::from(libc::PROT_READ | libc::PROT_WRITE);
    let (flags, fd) = (c_long::from(flags), c_long::from(fd));
    // SAFETY: the caller's promise.
    let start = check(unsafe { syscall(libc::SYS_mmap, at, length, access, flags, fd, 0_usize) })?;
    Ok(start as *mut c_void)
}

/// A descriptor that is closed when it is dropped.
pub struct File(pub c_int);

impl File {
    /// Takes over what a system call has just returned.
    pub fn from_call(result: c_long) -> Result<Self> {
        check(result).map(|fd| Self(fd as c_int))
    }

    /// A file with no name. Unlike one in `/dev/shm`, it has no file system that could fill up
    /// and turn a store into a `SIGBUS`.
    pub fn in_memory(name: &CStr, length: usize) -> Result<Self> {
        let mut limit = [u64::MAX; 2];
        // SAFETY: the buffer has the layout of an `rlimit`.
        unsafe { syscall(libc::SYS_getrlimit, libc::RLIMIT_FSIZE, &raw mut limit) };
        // Going over the limit would bring `SIGXFSZ`.
        if limit[0] < length as u64 {
            return Err(libc::EFBIG);
        }
        let flags = libc::MFD_CLOEXEC | libc::MFD_ALLOW_SEALING;
        // SAFETY: the name is terminated.
        let file =
            Self::from_call(unsafe { syscall(libc::SYS_memfd_create, name.as_ptr(), flags) })?;
        // SAFETY: the descriptor is ours.
        check(unsafe { syscall(libc::SYS_ftruncate, file.0, length) }).map(|_| file)
    }
}

impl Drop for File {
    fn drop(&mut self) {
        // SAFETY: the descriptor is ours.
        unsafe { syscall(libc::SYS_close, self.0) };
    }
}

/// Reads as much of the file at `path` as fits, if there is one.
///
/// # Safety
/// `length` bytes are writable at `buffer`.
pub unsafe fn read_file(path: &CStr, buffer: *const u8, length: usize) -> Result {
    let (path, flags) = (path.as_ptr(), libc::O_RDONLY | libc::O_CLOEXEC);
    // SAFETY: the path is terminated.
    let file = File::from_call(unsafe { syscall(libc::SYS_openat, libc::AT_FDCWD, path, flags) })?;
    let mut filled = 0;
    loop {
        // SAFETY: the kernel stays within what is left of the buffer.
        match check(unsafe {
            syscall(libc::SYS_read, file.0, buffer.add(filled), length - filled)
        })? {
            0 => return Ok(()),
            more => filled += more,
        }
    }
}
