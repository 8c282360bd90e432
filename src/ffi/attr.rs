//! `lock_attr_t`.

use core::ffi::c_int;

use super::object::Config;
use super::{lock_kind_t, lock_type_t, lock_wait_t, member, store};
use crate::mutex::Type;
use crate::sys::{Errno, Result, status};
use crate::{Kind, Wait};

/// The settings for `lock_init`. It owns nothing, so it needs no destroying.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct lock_attr_t {
    opaque: [u32; 4],
}

impl lock_attr_t {
    pub(super) fn config(&self) -> Result<Config> {
        Config::unpack(self.opaque[0])
    }
}

/// Changes one setting to the member of `all` with this `number`.
///
/// # Safety
/// `attr` is null or points to a live `lock_attr_t`.
unsafe fn set<T: Copy>(
    attr: *mut lock_attr_t,
    all: &[T],
    number: c_int,
    setting: fn(&mut Config) -> &mut T,
) -> Result {
    // SAFETY: the caller's promise.
    let attr = unsafe { attr.as_mut() }.ok_or(Errno::INVAL)?;
    let mut config = attr.config()?;
    *setting(&mut config) = member(all, number)?;
    attr.opaque[0] = config.pack();
    Ok(())
}

/// Sets the defaults: `LOCK_KIND_ADAPTIVE`, `LOCK_WAIT_DEFAULT` and `LOCK_TYPE_NORMAL`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lock_attr_init(attr: *mut lock_attr_t) -> c_int {
    // SAFETY: the module's contract.
    status(unsafe { store(attr, lock_attr_t::default()) })
}

/// Chooses the algorithm.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lock_attr_set_kind(attr: *mut lock_attr_t, kind: lock_kind_t) -> c_int {
    // SAFETY: the module's contract.
    status(unsafe { set(attr, Kind::ALL, kind, |config| &mut config.algorithm.kind) })
}

/// Chooses how waiters wait, for the kinds that have a choice.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lock_attr_set_wait(attr: *mut lock_attr_t, wait: lock_wait_t) -> c_int {
    // SAFETY: the module's contract.
    status(unsafe { set(attr, Wait::ALL, wait, |config| &mut config.algorithm.wait) })
}

/// Chooses the rules of ownership.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lock_attr_set_type(
    attr: *mut lock_attr_t,
    ownership: lock_type_t,
) -> c_int {
    // SAFETY: the module's contract.
    status(unsafe { set(attr, Type::ALL, ownership, |config| &mut config.ownership) })
}
