//! A process that never forks, always has other threads, and has no memory to spare.

use core::marker::PhantomData;
use core::ptr::NonNull;
use std::sync::OnceLock;

pub fn epoch() -> u32 {
    0
}

pub fn next_epoch() -> u32 {
    1
}

pub fn id() -> u32 {
    1
}

pub fn is_single_threaded() -> bool {
    false
}

pub fn map(_: usize) -> Option<NonNull<u8>> {
    None
}

/// # Safety
/// Always safe here.
pub unsafe fn unmap(_: NonNull<u8>, _: usize) {}

/// Made afresh for each execution. The models have only one.
pub struct Lasting<T>(PhantomData<T>);

loom::lazy_static! {
    static ref LASTING: OnceLock<usize> = OnceLock::new();
}

impl<T: Default> Lasting<T> {
    pub(crate) const fn new() -> Self {
        Self(PhantomData)
    }

    pub fn get(&self, _: fn(&T)) -> Option<&'static T> {
        let address = LASTING.get_or_init(|| Box::into_raw(Box::<T>::default()) as usize);
        // SAFETY: it is the leaked box above.
        unsafe { (*address as *const T).as_ref() }
    }
}
