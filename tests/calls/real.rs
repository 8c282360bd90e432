//! Makes each call on the library, from the thread that the step names.

use std::cell::UnsafeCell;
use std::ffi::c_int;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;
use std::{mem, ptr, thread};

use lockwork::ffi::*;

use crate::{Call, Deadline, LOCKS, Step, THREADS};

const WATCHDOG: Duration = Duration::from_secs(20);

pub struct Real {
    threads: [Sender<Step>; THREADS],
    results: Receiver<c_int>,
}

struct Objects {
    attr: UnsafeCell<lock_attr_t>,
    cond: UnsafeCell<lock_cond_t>,
    locks: [UnsafeCell<lock_t>; LOCKS],
}

// SAFETY: one call is made at a time, and the channels order each after the last.
unsafe impl Sync for Objects {}
// SAFETY: the objects are plain bytes that belong to no thread.
unsafe impl Send for Objects {}

impl Real {
    pub fn new() -> Self {
        // SAFETY: all-zero bytes are valid for each of the interface's structs.
        let objects: Arc<Objects> = Arc::new(unsafe { mem::zeroed() });
        let (report, results) = channel();
        let threads = [(); THREADS].map(|()| {
            let (objects, report) = (Arc::clone(&objects), report.clone());
            let (sender, steps) = channel();
            thread::spawn(move || {
                steps
                    .iter()
                    .try_for_each(|it| report.send(objects.call(it)))
            });
            sender
        });
        Self { threads, results }
    }

    /// The call's result, or `None` if it hangs.
    pub fn apply(&self, step: Step) -> Option<c_int> {
        self.threads[step.thread].send(step).ok()?;
        self.results.recv_timeout(WATCHDOG).ok()
    }
}

impl Objects {
    fn call(&self, step: Step) -> c_int {
        let (attr, cond) = (self.attr.get(), self.cond.get());
        let lock = self.locks[step.lock].get();
        let time = |deadline: Deadline| libc::timespec {
            tv_sec: deadline.seconds,
            tv_nsec: deadline.nanoseconds,
        };
        // SAFETY: every pointer is to a live object of its type, which no other call is using.
        unsafe {
            match step.call {
                Call::SetKind(kind) => lock_attr_set_kind(attr, kind),
                Call::SetWait(wait) => lock_attr_set_wait(attr, wait),
                Call::SetType(ownership) => lock_attr_set_type(attr, ownership),
                Call::Init => lock_init(lock, attr),
                Call::InitDefault => lock_init(lock, ptr::null()),
                Call::InitKind(kind) => lock_init_kind(lock, kind),
                Call::Destroy => lock_destroy(lock),
                Call::Acquire => lock_acquire(lock),
                Call::TryAcquire => lock_try_acquire(lock),
                Call::TimedAcquire(by) => lock_timed_acquire(lock, by.clock, &time(by)),
                Call::Release => lock_release(lock),
                Call::TimedWait(by) => lock_cond_timed_wait(cond, lock, by.clock, &time(by)),
                Call::Signal => lock_cond_signal(cond),
                Call::Broadcast => lock_cond_broadcast(cond),
            }
        }
    }
}
