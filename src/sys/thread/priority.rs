//! The calling thread's real-time priority, as far as it can be known without a system call.
//!
//! glibc records what a thread was given by its attributes, `pthread_setschedparam` or
//! `pthread_setschedprio`, and tells debuggers where. It knows nothing of `sched_setscheduler`.

use core::ptr;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::Relaxed;

use super::identity::record;

/// Where the priority is in a `struct pthread`, or zero if that is not known.
static OFFSET: AtomicUsize = AtomicUsize::new(0);

#[used]
#[unsafe(link_section = ".init_array")]
static AT_LOAD: extern "C" fn() = {
    extern "C" fn at_load() {
        let name = c"_thread_db_pthread_schedparam_sched_priority";
        // SAFETY: both strings are terminated. The symbol is a field's bits, count and offset.
        unsafe {
            let field = libc::dlvsym(libc::RTLD_DEFAULT, name.as_ptr(), c"GLIBC_PRIVATE".as_ptr());
            match field.cast::<[u32; 3]>().as_ref() {
                Some(&[32, 1, offset]) => OFFSET.store(offset as usize, Relaxed),
                // The program must not find our error.
                _ => _ = libc::dlerror(),
            }
        }
    }
    at_load
};

/// From 1 to 99, or zero if the thread is not known to be a real-time one. It is a hint.
#[inline]
pub fn priority() -> u8 {
    match OFFSET.load(Relaxed) {
        0 => 0,
        // SAFETY: the field is in this thread's record. Another thread may change it at any time.
        offset => unsafe {
            ptr::with_exposed_provenance::<u32>(record() + offset).read_volatile() as u8
        },
    }
}
