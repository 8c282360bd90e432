//! The one mark of a process that never forks.

pub fn current() -> u64 {
    2
}

/// # Safety
/// Always safe here.
pub unsafe fn is_current(mark: u64) -> bool {
    assert_eq!(
        mark & !1,
        current(),
        "a mark was read before it was written"
    );
    true
}
