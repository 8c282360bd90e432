//! The recorder's system calls.
//!
//! They go straight to the kernel: allocators and tracers wrap libc's `mmap` and `open` in code
//! that takes mutexes, and `open`, `read` and `close` are cancellation points. They change
//! `errno`, which `Me::aside` restores.

use core::ffi::{CStr, c_int, c_long, c_void};
use core::mem::MaybeUninit;
use core::ptr::{self, NonNull};
use core::sync::atomic::AtomicU8;

use libc::syscall;

fn errno() -> c_int {
    // SAFETY: the location is the calling thread's own.
    unsafe { *libc::__errno_location() }
}

/// Runs `work` and puts `errno` back.
pub fn keeping_errno<R>(work: impl FnOnce() -> R) -> R {
    let before = errno();
    let result = work();
    // SAFETY: the location is the calling thread's own.
    unsafe { *libc::__errno_location() = before };
    result
}

fn page_size() -> usize {
    // SAFETY: it only reads the auxiliary vector.
    unsafe { libc::getauxval(libc::AT_PAGESZ) as usize }
}

pub fn pid() -> u32 {
    // SAFETY: the call takes no arguments.
    unsafe { syscall(libc::SYS_getpid) as u32 }
}

pub fn thread_has_exited(tid: u32) -> bool {
    // SAFETY: signal 0 is not delivered.
    unsafe { syscall(libc::SYS_tgkill, pid(), tid, 0) == -1 && errno() == libc::ESRCH }
}

/// Gives `value` its pages now. A full file system then shows as `false`, not as a `SIGBUS` at
/// the first store. Kernels before 5.14 cannot do this, and are given the benefit of the doubt.
pub fn back<T: ?Sized>(value: &T) -> bool {
    let address = ptr::from_ref(value).addr();
    let start = address & !(page_size() - 1);
    let length = address + size_of_val(value) - start;
    // SAFETY: populating pages does not change what they hold.
    let result = unsafe { syscall(libc::SYS_madvise, start, length, libc::MADV_POPULATE_WRITE) };
    result == 0 || !matches!(errno(), libc::EFAULT | libc::ENOMEM)
}

/// Whether the word at `address` can be read without a fault.
pub fn is_readable(address: usize) -> bool {
    // SAFETY: the kernel copies the new mask in before it rejects the operation, so nothing
    // changes, and the error tells which of the two failed.
    unsafe { syscall(libc::SYS_rt_sigprocmask, -1, address, 0_usize, 8_usize) };
    errno() != libc::EFAULT
}

/// The modification time and size of the file at `path`.
///
/// # Safety
/// `path` holds a zero byte.
pub unsafe fn file_identity(path: &[AtomicU8]) -> Option<(u64, u64)> {
    let mut status = MaybeUninit::<libc::stat>::uninit();
    let (path, buffer) = (path.as_ptr(), status.as_mut_ptr());
    // SAFETY: the path is terminated, and the kernel fills the buffer when it returns 0.
    let status = unsafe {
        let result = syscall(libc::SYS_newfstatat, libc::AT_FDCWD, path, buffer, 0);
        (result == 0).then(|| status.assume_init())?
    };
    Some((status.st_mtime as u64, status.st_size as u64))
}

/// Writes the target of `link` to `target`, with no terminator, and returns its length.
pub fn read_link(link: &CStr, target: &[AtomicU8]) -> Option<usize> {
    let (link, buffer, size) = (link.as_ptr(), target.as_ptr(), target.len());
    // SAFETY: the kernel writes at most `size` bytes, and atomics may change while shared.
    let length = unsafe { syscall(libc::SYS_readlinkat, libc::AT_FDCWD, link, buffer, size) };
    length.try_into().ok()
}

pub fn remove(path: &CStr) {
    // SAFETY: the path is terminated.
    unsafe { syscall(libc::SYS_unlinkat, libc::AT_FDCWD, path.as_ptr(), 0) };
}

/// Memory that is unmapped when it is dropped.
pub struct Mapping {
    start: NonNull<c_void>,
    length: usize,
}

impl Mapping {
    /// Zeros that take no memory until they are touched.
    pub fn reserve(length: usize) -> Option<Self> {
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        // SAFETY: the kernel chooses the address.
        let start = unsafe { map(ptr::null_mut(), length, flags, -1) }?;
        Some(Self { start, length })
    }

    pub fn start(&self) -> *mut c_void {
        self.start.as_ptr()
    }

    /// Gives `advice` that does not change what this process sees in the memory.
    pub fn advise(&self, advice: Advice) {
        // SAFETY: the range is ours, and see above.
        unsafe { syscall(libc::SYS_madvise, self.start, self.length, advice as c_int) };
    }
}

#[repr(i32)]
pub enum Advice {
    NotInChildren = libc::MADV_DONTFORK,
    NotInCoreDumps = libc::MADV_DONTDUMP,
    SmallPages = libc::MADV_NOHUGEPAGE,
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the range is ours, and whoever keeps references into it forgets the mapping.
        unsafe { syscall(libc::SYS_munmap, self.start, self.length) };
    }
}

/// # Safety
/// With `MAP_FIXED`, the range is the caller's to replace.
unsafe fn map(at: *mut c_void, length: usize, flags: c_int, fd: c_int) -> Option<NonNull<c_void>> {
    let access = c_long::from(libc::PROT_READ | libc::PROT_WRITE);
    let (flags, fd) = (c_long::from(flags), c_long::from(fd));
    // SAFETY: the caller's promise.
    let start = unsafe { syscall(libc::SYS_mmap, at, length, access, flags, fd, 0_usize) };
    NonNull::new(start as *mut c_void).filter(|_| start != -1)
}

/// A descriptor that is closed when it is dropped.
pub struct File(c_int);

impl File {
    /// Opens `path`. A file that `flags` create is private to the user, whatever the umask.
    pub fn open(path: &CStr, flags: c_int) -> Option<Self> {
        let (path, flags) = (path.as_ptr(), flags | libc::O_CLOEXEC | libc::O_NOFOLLOW);
        // SAFETY: the path is terminated.
        let fd = unsafe { syscall(libc::SYS_openat, libc::AT_FDCWD, path, flags, 0o600) };
        if fd >= 0 && flags & libc::O_CREAT != 0 {
            // SAFETY: the descriptor is ours.
            unsafe { syscall(libc::SYS_fchmod, fd, 0o600) };
        }
        (fd >= 0).then(|| Self(fd as c_int))
    }

    pub fn read(&self, buffer: &[AtomicU8]) {
        // SAFETY: the kernel stays within the buffer, and atomics may change while shared.
        unsafe { syscall(libc::SYS_read, self.0, buffer.as_ptr(), buffer.len()) };
    }

    /// Sets the length, unless the process's limit forbids it: that would bring `SIGXFSZ`.
    pub fn set_length(&self, length: usize) -> Option<()> {
        let mut limit = [u64::MAX; 2];
        // SAFETY: the buffer has the layout of an `rlimit`.
        unsafe { syscall(libc::SYS_getrlimit, libc::RLIMIT_FSIZE, &raw mut limit) };
        // SAFETY: the descriptor is ours.
        let truncate = || unsafe { syscall(libc::SYS_ftruncate, self.0, length) };
        (limit[0] >= length as u64 && truncate() == 0).then_some(())
    }

    /// Puts the file's first `length` bytes at `address`.
    ///
    /// # Safety
    /// The range is the caller's to replace.
    pub unsafe fn map_at(&self, address: *mut c_void, length: usize) -> Option<()> {
        // SAFETY: the caller's promise.
        unsafe { map(address, length, libc::MAP_SHARED | libc::MAP_FIXED, self.0) }.map(drop)
    }

    /// Takes a shared `flock`, which lasts as long as the mapping does, with no descriptor.
    pub fn into_lock(self) -> Option<Mapping> {
        let length = page_size();
        // SAFETY: the descriptor is ours, and the kernel chooses the address.
        let start = unsafe {
            (syscall(libc::SYS_flock, self.0, libc::LOCK_SH) == 0).then_some(())?;
            map(ptr::null_mut(), length, libc::MAP_SHARED, self.0)?
        };
        Some(Mapping { start, length })
    }
}

impl Drop for File {
    fn drop(&mut self) {
        // SAFETY: the descriptor is ours.
        unsafe { syscall(libc::SYS_close, self.0) };
    }
}
