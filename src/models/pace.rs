//! Stands in for `adaptive`'s measurement of pace, which takes more holds than a model has.

use core::cell::Cell;

// loom runs all of a model's threads on one real thread.
std::thread_local! {
    pub static IS_BETTER_ALONE: Cell<bool> = const { Cell::new(false) };
}

pub fn is_better_alone<T>(_: &T) -> bool {
    IS_BETTER_ALONE.get()
}
