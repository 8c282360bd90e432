//! One simulated thread: its clock, and what its work and its accesses to memory add to it.
//!
//! Each thread is a coroutine. It runs ahead on its own until it does something that another could
//! see, and then first lets everything that is earlier in virtual time happen.

use std::cell::{Cell, RefCell, RefMut};

use corosensei::Yielder;
use fastrand::Rng;

use super::cache::Cache;
use super::machine::{ATOMIC, Machine, SLICE, SYSCALL, TIMER_SLACK, Time};
use super::scheduler::Scheduler;
use super::sleepers::Sleepers;

/// What all threads share.
pub struct World {
    pub scheduler: Scheduler,
    pub cache: Cache,
    pub sleepers: Sleepers,
}

pub struct Thread<'a> {
    pub index: usize,
    pub machine: &'a Machine,
    world: &'a RefCell<World>,
    yielder: &'a Yielder<Time, ()>,
    clock: Cell<Time>,
    /// The stalls of recent stores, which a store buffer would overlap with later work.
    buffered: Cell<Time>,
    /// Whether it has done more than compute and read its own cache, since it was last asked.
    acted: Cell<bool>,
    dice: Option<RefCell<Rng>>,
}

impl<'a> Thread<'a> {
    pub(super) fn new(
        index: usize,
        machine: &'a Machine,
        world: &'a RefCell<World>,
        yielder: &'a Yielder<Time, ()>,
        start: Time,
    ) -> Self {
        Self {
            index,
            machine,
            world,
            yielder,
            clock: Cell::new(start),
            buffered: Cell::new(0),
            acted: Cell::new(false),
            dice: (machine.jitter).map(|seed| Rng::with_seed(seed << 32 | index as u64).into()),
        }
    }

    #[inline]
    pub(super) fn world(&self) -> RefMut<'a, World> {
        self.world.borrow_mut()
    }

    #[inline]
    pub fn now(&self) -> Time {
        self.clock.get()
    }

    #[inline]
    pub fn spend(&self, span: Time) {
        self.clock.set(self.now() + span);
    }

    /// `span`, or up to a third more on a machine with jitter. Without it two tight loops can fall
    /// into step, so that the same one wins every race.
    pub(super) fn jittered(&self, span: Time) -> Time {
        let extra = |dice: &RefCell<Rng>| dice.borrow_mut().u64(..=span / 3);
        span + self.dice.as_ref().map_or(0, extra)
    }

    /// The time, for a program that may act on it.
    pub fn read_clock(&self, cost: Time) -> Time {
        self.acted.set(true);
        self.spend(cost);
        self.now()
    }

    pub fn core(&self) -> usize {
        self.world().scheduler.tasks[self.index].core
    }

    /// Lets the others run until this thread's next event, and returns that event's time.
    pub(super) fn suspend(&self) -> Time {
        self.yielder.suspend(())
    }

    #[inline]
    fn catch_up(&self) {
        if self.world().scheduler.horizon() < self.now() {
            self.world().scheduler.post(self.index, self.now());
            self.suspend();
        }
    }

    pub(super) fn take_acted(&self) -> bool {
        self.acted.take()
    }

    /// When it must give up its core, if another thread waits for one.
    #[inline]
    pub(super) fn end_of_slice(&self, scheduler: &Scheduler) -> Option<Time> {
        let end = scheduler.tasks[self.index].since + SLICE;
        scheduler.has_runnable().then_some(end)
    }

    /// Catches up, and gives way if its slice is over.
    fn take_turn(&self) {
        self.catch_up();
        let end = self.end_of_slice(&self.world().scheduler);
        if end.is_some_and(|end| self.now() > end) {
            self.give_way();
        }
    }

    /// Lets the first thread that waits for a core have this one.
    pub fn give_way(&self) {
        if self.world().scheduler.has_runnable() {
            self.acted.set(true);
            self.world().scheduler.preempt(self.index, self.now());
            self.clock.set(self.suspend());
        }
    }

    /// Leaves the core until a wake, or until a little after `deadline`.
    pub fn sleep(&self, deadline: Option<Time>) {
        let mut world = self.world();
        world.scheduler.leave_core(self.index, self.now());
        if let Some(deadline) = deadline {
            let time = deadline.max(self.now()) + self.jittered(TIMER_SLACK);
            world.scheduler.post(self.index, time);
        }
        drop(world);
        self.clock.set(self.suspend());
    }

    /// Work that needs what came before it, as a critical section does.
    pub fn work(&self, span: Time) {
        self.read_clock(span);
        self.take_turn();
    }

    /// Work that goes on while earlier stores drain.
    pub fn independent_work(&self, span: Time) {
        self.work(span.saturating_sub(self.buffered.take()));
    }

    pub fn enter_kernel(&self) {
        self.read_clock(self.jittered(SYSCALL));
        self.buffered.set(0);
        self.catch_up();
    }

    #[inline]
    pub fn load(&self, address: u64) {
        self.touch(address, false);
    }

    #[inline]
    pub fn store(&self, address: u64) {
        self.acted.set(true);
        let stall = self.touch(address, true);
        self.buffered.set(self.buffered.get() + stall);
    }

    /// An atomic read-modify-write, which takes the line even if it then changes nothing.
    pub fn update(&self, address: u64) {
        self.read_clock(ATOMIC);
        self.buffered.set(0);
        self.touch(address, true);
    }

    /// Returns at the moment of the access, with how long it waited for the line.
    #[inline]
    pub(super) fn touch(&self, address: u64, write: bool) -> Time {
        let mut world = self.world();
        let World {
            scheduler, cache, ..
        } = &mut *world;
        let core = scheduler.tasks[self.index].core;
        let line = cache.line(address, self.index);
        // A write that nobody has begun yet cannot arrive sooner than this.
        let is_safe = self.now() <= scheduler.horizon() + self.machine.near;
        let is_quiet = !line.is_contended(write)
            || !write
                && line.stays_with(core)
                && (self.end_of_slice(scheduler)).is_none_or(|end| self.now() <= end);
        if is_safe && is_quiet {
            scheduler.disturb(line.access(core, write), self.now());
            return 0;
        }
        drop(world);
        self.touch_in_turn(address, write)
    }

    fn touch_in_turn(&self, address: u64, write: bool) -> Time {
        self.catch_up();
        let mut world = self.world();
        let is_contended = world.cache.line(address, self.index).is_contended(write);
        drop(world);
        let stall = if is_contended {
            self.take_turn();
            self.fetch(address, write)
        } else {
            0
        };
        let (core, mut world) = (self.core(), self.world());
        let losers = world.cache.line(address, self.index).access(core, write);
        world.scheduler.disturb(losers, self.now());
        stall
    }

    /// Waits until the line is here, and returns how long that took.
    fn fetch(&self, address: u64, write: bool) -> Time {
        let (core, mut world) = (self.core(), self.world());
        let line = world.cache.line(address, self.index);
        if line.hits(core, write) {
            return 0;
        }
        let latency = self.jittered(line.latency(self.machine, core, write));
        let stall = line.request(latency, write, self.now()) - self.now();
        world.cache.transfers += 1;
        drop(world);
        self.read_clock(stall);
        self.catch_up();
        self.world().cache.line(address, self.index).arrive(write);
        stall
    }
}
