//! The threads that sleep on futexes, in the order in which they came.

pub struct Sleeper {
    pub thread: usize,
    pub address: u64,
    /// The bitset that a wake must share a bit with, or for a PI futex the thread's kernel id.
    pub tag: u32,
}

#[derive(Default)]
pub struct Sleepers {
    queue: Vec<Sleeper>,
    timed_out: Vec<usize>,
}

impl Sleepers {
    pub fn push(&mut self, sleeper: Sleeper) {
        self.queue.push(sleeper);
    }

    fn find(&self, address: u64, bitset: u32) -> Option<usize> {
        let is_due = |sleeper: &Sleeper| sleeper.address == address && sleeper.tag & bitset != 0;
        self.queue.iter().position(is_due)
    }

    pub fn any(&self, address: u64, bitset: u32) -> bool {
        self.find(address, bitset).is_some()
    }

    pub fn pop(&mut self, address: u64, bitset: u32) -> Option<Sleeper> {
        Some(self.queue.remove(self.find(address, bitset)?))
    }

    /// Removes a thread whose timer has run out, if it sleeps on a futex.
    pub fn time_out(&mut self, thread: usize) {
        if let Some(place) = self.queue.iter().position(|s| s.thread == thread) {
            self.queue.remove(place);
            self.timed_out.push(thread);
        }
    }

    /// Whether it was the timer that ended a thread's sleep. It tells only once.
    pub fn take_timed_out(&mut self, thread: usize) -> bool {
        let place = self.timed_out.iter().position(|&other| other == thread);
        place
            .map(|place| self.timed_out.swap_remove(place))
            .is_some()
    }
}
