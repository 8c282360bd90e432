//! A name for the process that every copy of the library can check, and that a fork makes stale.
//!
//! Each copy numbers [epochs](process::epoch) in its own way, and may be unloaded. So a mark is an
//! epoch together with the address of a page that holds it. The page is never unmapped, and the
//! kernel wipes it in a child.

use core::ptr;
use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::Relaxed;

use super::process::{self, Lasting};

/// A page's address is below 2<sup>48</sup>, and a multiple of 2<sup>12</sup>.
const ADDRESS_SHIFT: u32 = 16;
/// The rest of a mark, but for its lowest bit.
const EPOCH: u64 = (1 << (ADDRESS_SHIFT + 12)) - 2;

static PAGE: Lasting<AtomicU32> = Lasting::new();

#[used]
#[unsafe(link_section = ".init_array")]
static AT_LOAD: extern "C" fn() = {
    unsafe extern "C" fn renew() {
        // The two handlers may run in either order.
        process::wipe_in_child();
        current();
    }
    extern "C" fn at_load() {
        page();
        // SAFETY: the handler only touches atomics. It is for kernels that do not wipe.
        unsafe { libc::pthread_atfork(None, None, Some(renew)) };
    }
    at_load
};

/// With no memory to map, the copy's own page has to do.
fn page() -> &'static AtomicU32 {
    let page = PAGE.get(process::wipe_on_fork);
    page.unwrap_or(process::next_epoch_word())
}

/// One of this process's marks. It is even.
#[inline]
pub fn current() -> u64 {
    let (page, next) = (page(), process::epoch() + 1);
    if page.load(Relaxed) != next {
        page.store(next, Relaxed);
    }
    (ptr::from_ref(page).expose_provenance() as u64) << ADDRESS_SHIFT | u64::from(next) << 1 & EPOCH
}

/// Whether `mark` was made in this process, and not in a parent. Its lowest bit is ignored.
///
/// # Safety
/// It came from [`current`], in any copy of the library.
#[inline]
pub unsafe fn is_current(mark: u64) -> bool {
    let address = (mark & !(EPOCH | 1)) >> ADDRESS_SHIFT;
    // SAFETY: the page is never unmapped.
    let page = unsafe { &*ptr::with_exposed_provenance::<AtomicU32>(address as usize) };
    (u64::from(page.load(Relaxed)) << 1 ^ mark) & EPOCH == 0
}
