//! CPU groups in the models, where each thread has a CPU of its own.

use core::cell::Cell;

use super::thread;

pub type Group = u16;

// loom runs all of a model's threads on one real thread.
std::thread_local! {
    pub static COUNT: Cell<Group> = const { Cell::new(1) };
}

pub fn count() -> Group {
    COUNT.get()
}

pub fn current() -> Group {
    1 + thread::tid() as Group % count()
}
