//! Which thread is on which core, and whose turn comes next in virtual time.
//!
//! Cores are given first come, first served, in slices, with no priorities.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use super::machine::{Cores, Machine, SWITCH, Time};

/// A time at which a thread goes on or, if it has no core, at which its sleep ends.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Event {
    time: Time,
    serial: u64,
    thread: usize,
}

#[derive(Default)]
pub struct Task {
    /// The core that it is on, or was on last.
    pub core: usize,
    pub is_running: bool,
    /// When it got its core.
    pub since: Time,
    /// The serial number of its one event that counts. Posting another cancels that one.
    event: Option<u64>,
}

pub struct Scheduler {
    pub tasks: Vec<Task>,
    occupants: Vec<Option<usize>>,
    runnable: VecDeque<usize>,
    events: BinaryHeap<Reverse<Event>>,
    serial: u64,
    end: Time,
    /// The CPU time of the stays on a core that have ended.
    spent: Time,
    /// Cores whose threads wait for [`disturb`](Self::disturb).
    dozing: Cores,
    /// Cores that have been disturbed since they last asked.
    disturbed: Cores,
}

impl Scheduler {
    pub fn new(machine: &Machine, threads: usize, end: Time) -> Self {
        let task = |thread| Task {
            core: machine.first_core(thread),
            ..Task::default()
        };
        Self {
            tasks: (0..threads).map(task).collect(),
            occupants: vec![None; machine.cores],
            runnable: VecDeque::new(),
            events: BinaryHeap::new(),
            serial: 0,
            end,
            spent: 0,
            dozing: 0,
            disturbed: 0,
        }
    }

    pub fn post(&mut self, thread: usize, time: Time) {
        self.serial += 1;
        let serial = self.serial;
        self.tasks[thread].event = Some(serial);
        self.events.push(Reverse(Event {
            time,
            serial,
            thread,
        }));
    }

    /// A time before which no other thread does anything.
    #[inline]
    pub fn horizon(&self) -> Time {
        let next = self.events.peek();
        next.map_or(self.end, |Reverse(event)| event.time.min(self.end))
    }

    /// Takes the earliest event, unless the run is over.
    pub fn next(&mut self) -> Option<(usize, Time)> {
        while self.horizon() < self.end {
            let Reverse(event) = self.events.pop()?;
            let task = &mut self.tasks[event.thread];
            if task.event == Some(event.serial) {
                task.event = None;
                if task.is_running {
                    self.dozing &= !(1 << task.core);
                }
                return Some((event.thread, event.time));
            }
        }
        None
    }

    /// Puts a thread on its last core or the next idle one at `time`, or else in line for one.
    pub fn make_runnable(&mut self, thread: usize, time: Time) {
        let (last, cores) = (self.tasks[thread].core, self.occupants.len());
        let mut choices = (last..cores).chain(0..last);
        if let Some(core) = choices.find(|&core| self.occupants[core].is_none()) {
            return self.dispatch(thread, core, time);
        }
        if !self.has_runnable() {
            // From now on their slices can end.
            self.disturb(self.dozing, time.min(self.horizon()));
        }
        self.tasks[thread].event = None;
        self.runnable.push_back(thread);
    }

    pub fn has_runnable(&self) -> bool {
        !self.runnable.is_empty()
    }

    fn dispatch(&mut self, thread: usize, core: usize, time: Time) {
        self.occupants[core] = Some(thread);
        let task = &mut self.tasks[thread];
        (task.core, task.is_running, task.since) = (core, true, time);
        self.post(thread, time);
    }

    /// Takes a thread off its core, which goes to the first in line.
    pub fn leave_core(&mut self, thread: usize, now: Time) {
        let task = &mut self.tasks[thread];
        let core = task.core;
        self.spent += now + SWITCH - task.since;
        task.is_running = false;
        self.occupants[core] = None;
        if let Some(next) = self.runnable.pop_front() {
            self.dispatch(next, core, now + SWITCH);
        }
    }

    /// Sends a thread to the back of the line.
    pub fn preempt(&mut self, thread: usize, now: Time) {
        self.leave_core(thread, now);
        self.runnable.push_back(thread);
    }

    pub fn doze(&mut self, core: usize) {
        self.dozing |= 1 << core;
    }

    /// Notes that something has changed for `cores`, and rouses those that doze.
    #[inline]
    pub fn disturb(&mut self, cores: Cores, now: Time) {
        self.disturbed |= cores;
        while let core @ ..Cores::BITS = (cores & self.dozing).trailing_zeros() {
            self.dozing &= !(1 << core);
            let thread = self.occupants[core as usize].expect("a dozing thread keeps its core");
            self.post(thread, now);
        }
    }

    pub fn take_disturbed(&mut self, core: usize) -> bool {
        let was = self.disturbed & 1 << core != 0;
        self.disturbed &= !(1 << core);
        was
    }

    /// Whether no thread will ever do anything again.
    pub fn is_stuck(&self) -> bool {
        self.tasks.iter().all(|task| task.event.is_none())
    }

    /// The CPU time of all threads, at the end of the run.
    pub fn cpu_time(&self) -> Time {
        let running = self.tasks.iter().filter(|task| task.is_running);
        let unfinished = running.map(|task| self.end.saturating_sub(task.since));
        self.spent + unfinished.sum::<Time>()
    }
}
