//! A kernel id and thread-local storage for a simulated thread, lent by a real one that sleeps.

use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::sync::mpsc::{self, Sender};
use std::{hint, io, ptr};

use anyhow::{Context, Result, ensure};

/// Where the lenders' stacks go, if that is free. A thread pointer lies in its stack, and locks hash
/// it, so it must not depend on the host's libraries or limits.
const STACKS: usize = 0x2100_0000_0000;
/// An odd number of pages, as a stack and its guard page are.
const STACK_BYTES: usize = 17 << 12;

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
    (0..count).map(start_lender).collect()
}

fn start_lender(index: usize) -> Result<Identity> {
    let (sender, receiver) = mpsc::channel::<Identity>();
    let (stack, sender) = (map_stack(index)?, Box::into_raw(Box::new(sender)));
    let (mut attributes, mut thread) = (MaybeUninit::uninit(), 0);
    // SAFETY: the first call initialises `attributes`. The stack and the sender are never freed, and
    // are this thread's alone.
    let error = unsafe {
        libc::pthread_attr_init(attributes.as_mut_ptr());
        libc::pthread_attr_setstack(attributes.as_mut_ptr(), stack, STACK_BYTES);
        libc::pthread_create(&mut thread, attributes.as_ptr(), lend, sender.cast())
    };
    let reason = io::Error::from_raw_os_error(error);
    ensure!(error == 0, "cannot start a thread: {reason}");
    Ok(receiver.recv()?)
}

fn map_stack(index: usize) -> Result<*mut c_void> {
    let hint = ptr::without_provenance_mut(STACKS + index * STACK_BYTES);
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_STACK;
    // SAFETY: without `MAP_FIXED`, the call replaces nothing.
    match unsafe { libc::mmap(hint, STACK_BYTES, access, flags, -1, 0) } {
        libc::MAP_FAILED => Err(io::Error::last_os_error()).context("cannot map a stack"),
        stack => Ok(stack),
    }
}

extern "C" fn lend(sender: *mut c_void) -> *mut c_void {
    // The first allocation claims the arena.
    drop(hint::black_box(Box::new(0)));
    // SAFETY: neither call has a precondition. On x86-64 a `pthread_t` is the thread pointer.
    let (id, thread_pointer) = unsafe { (libc::gettid() as u32, libc::pthread_self()) };
    // SAFETY: `start_lender` leaked a sender for this thread.
    let sender = unsafe { &*sender.cast::<Sender<Identity>>() };
    let _ = sender.send(Identity { id, thread_pointer });
    loop {
        // SAFETY: it has no arguments. Unlike `pause()`, it leaves the lent storage alone.
        unsafe { libc::syscall(libc::SYS_pause) };
    }
}
