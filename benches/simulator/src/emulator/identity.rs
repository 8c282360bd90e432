//! A kernel id and thread-local storage for a simulated thread, lent by a real one that sleeps.

use std::sync::mpsc;
use std::{hint, thread};

use anyhow::Result;

#[derive(Clone, Copy)]
pub struct Identity {
    pub id: u32,
    pub thread_pointer: u64,
}

/// Starts the lenders.
pub fn borrow(count: usize) -> Result<Vec<Identity>> {
    // A simulated thread may be suspended inside `malloc`, so it must not share an arena with the host.
    // SAFETY: this only sets a limit.
    unsafe { libc::mallopt(libc::M_ARENA_MAX, count as libc::c_int + 1) };
    (0..count).map(|_| start_lender()).collect()
}

fn start_lender() -> Result<Identity> {
    let (sender, receiver) = mpsc::channel();
    thread::Builder::new().stack_size(1 << 16).spawn(move || {
        // The first allocation claims the arena.
        drop(hint::black_box(Box::new(0)));
        // SAFETY: neither call has a precondition. On x86-64 a `pthread_t` is the thread pointer.
        let (id, thread_pointer) = unsafe { (libc::gettid() as u32, libc::pthread_self()) };
        let _ = sender.send(Identity { id, thread_pointer });
        loop {
            // SAFETY: it has no arguments. Unlike `pause()`, it leaves the lent storage alone.
            unsafe { libc::syscall(libc::SYS_pause) };
        }
    })?;
    Ok(receiver.recv()?)
}
