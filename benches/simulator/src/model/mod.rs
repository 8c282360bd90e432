//! A many-core machine and its kernel, in virtual time.
//!
//! The model knows nothing of instructions. A thread's body tells its [`Thread`] what it is about to
//! do, and the call returns when, in virtual time, that happens. Memory is sequentially consistent.

mod cache;
pub mod futex;
pub mod machine;
mod scheduler;
mod sleepers;
mod spin;
#[cfg(test)]
mod tests;
mod thread;

use std::cell::RefCell;
use std::mem::ManuallyDrop;

use corosensei::Coroutine;

use machine::{Machine, NS, Time};
use scheduler::Scheduler;
pub use spin::Spin;
pub use thread::Thread;
use thread::World;

/// The time between the starts of two threads, so that they do not move in step.
const STAGGER: Time = 37 * NS;

pub struct Totals {
    pub cpu_time: Time,
    pub transfers: u64,
    /// Whether, before the end, all threads had returned or come to wait for one another.
    pub is_stuck: bool,
}

/// Runs `body` on each of `threads` threads for `span`. They are then abandoned where they stand.
pub fn run(
    machine: &'static Machine,
    threads: usize,
    span: Time,
    body: impl Fn(&Thread) + 'static,
) -> Totals {
    let body = &*Box::leak(Box::new(body));
    let world = &*Box::leak(Box::new(RefCell::new(World {
        scheduler: Scheduler::new(machine, threads, span),
        cache: Default::default(),
        sleepers: Default::default(),
    })));
    let start = |index: usize| {
        let scheduler = &mut world.borrow_mut().scheduler;
        scheduler.make_runnable(index, STAGGER * index as Time);
        // Dropping a coroutine would unwind it, through the emulator's frames.
        ManuallyDrop::new(Coroutine::new(move |yielder, now| {
            let thread = Thread::new(index, machine, world, yielder, now);
            body(&thread);
            thread.work(0);
            thread.sleep(None);
        }))
    };
    let mut coroutines: Vec<_> = (0..threads).map(start).collect();

    loop {
        let mut world = world.borrow_mut();
        let Some((thread, time)) = world.scheduler.next() else {
            return Totals {
                cpu_time: world.scheduler.cpu_time(),
                transfers: world.cache.transfers,
                is_stuck: world.scheduler.is_stuck(),
            };
        };
        if world.scheduler.tasks[thread].is_running {
            drop(world);
            coroutines[thread].resume(time);
        } else {
            world.sleepers.time_out(thread);
            world.scheduler.make_runnable(thread, time);
        }
    }
}
