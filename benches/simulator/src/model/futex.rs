//! The kernel's futexes. Sleepers are woken in the order in which they came.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use libc::{EAGAIN, ETIMEDOUT, FUTEX_TID_MASK, FUTEX_WAITERS, c_int};

use super::cache::LINE_BYTES;
use super::machine::{BUCKET, Time};
use super::sleepers::Sleeper;
use super::thread::Thread;

/// The bitset that matches every other.
pub const ANY: u32 = u32::MAX;

fn address_of(word: &AtomicU32) -> u64 {
    word.as_ptr().addr() as u64
}

impl Thread<'_> {
    /// A futex's hash bucket is a spin lock: a line to win, and a short hold. No two futexes share one.
    fn enter_bucket(&self, address: u64) {
        const KERNEL_MEMORY: u64 = 1 << 60;
        let bucket = KERNEL_MEMORY | (address * LINE_BYTES);
        self.touch(bucket, true);
        let mut world = self.world();
        world
            .cache
            .line(bucket, self.index)
            .hold(self.now(), BUCKET);
    }

    fn sleep_on(&self, address: u64, tag: u32, deadline: Option<Time>) -> Result<(), c_int> {
        self.world().sleepers.push(Sleeper {
            thread: self.index,
            address,
            tag,
        });
        self.sleep(deadline);
        match self.world().sleepers.take_timed_out(self.index) {
            true => Err(ETIMEDOUT),
            false => Ok(()),
        }
    }

    /// Wakes the first sleeper that matches, and returns its tag.
    fn wake_one(&self, address: u64, bitset: u32) -> Option<u32> {
        let mut world = self.world();
        let sleeper = world.sleepers.pop(address, bitset)?;
        let time = self.now() + self.jittered(self.machine.wake_up);
        world.scheduler.make_runnable(sleeper.thread, time);
        self.spend(self.jittered(self.machine.wake_call));
        Some(sleeper.tag)
    }

    /// As in Linux, the sleepers all leave the queue at once: no other thread runs in between.
    fn wake_some(&self, address: u64, bitset: u32, most: usize) -> usize {
        let wakes = std::iter::from_fn(|| self.wake_one(address, bitset));
        wakes.take(most).count()
    }

    /// Enters the bucket, and fails unless `word` holds `expected`.
    fn expect(&self, word: &AtomicU32, expected: u32) -> Result<(), c_int> {
        self.enter_bucket(address_of(word));
        self.load(address_of(word));
        match word.load(Relaxed) == expected {
            true => Ok(()),
            false => Err(EAGAIN),
        }
    }

    /// `deadline` is asked for when the sleep begins, since it may count from then.
    pub fn futex_wait(
        &self,
        word: &AtomicU32,
        expected: u32,
        bitset: u32,
        deadline: impl FnOnce() -> Option<Time>,
    ) -> Result<(), c_int> {
        self.expect(word, expected)?;
        self.sleep_on(address_of(word), bitset, deadline())
    }

    /// Returns how many it woke. Like Linux, it leaves the bucket alone if nobody sleeps.
    pub fn futex_wake(&self, word: &AtomicU32, most: usize, bitset: u32) -> usize {
        let address = address_of(word);
        if self.world().sleepers.any(address, bitset) {
            self.enter_bucket(address);
        }
        self.wake_some(address, bitset, most)
    }

    /// Wakes some sleepers and moves some more to `target`. Returns how many there were of both.
    pub fn futex_requeue(
        &self,
        word: &AtomicU32,
        expected: Option<u32>,
        most_woken: usize,
        target: &AtomicU32,
        most_moved: usize,
    ) -> Result<usize, c_int> {
        let (from, to) = (address_of(word), address_of(target));
        self.enter_bucket(to);
        match expected {
            Some(expected) => self.expect(word, expected)?,
            None => self.enter_bucket(from),
        }
        let woken = self.wake_some(from, ANY, most_woken);
        let sleepers = &mut self.world().sleepers;
        let leaving = std::iter::from_fn(|| sleepers.pop(from, ANY));
        let moved: Vec<Sleeper> = leaving.take(most_moved).collect();
        let count = woken + moved.len();
        for mut sleeper in moved {
            sleeper.address = to;
            sleepers.push(sleeper);
        }
        Ok(count)
    }

    /// Takes a PI futex for the thread whose kernel id is `id`, or sleeps until it is handed over.
    pub fn futex_lock_pi(
        &self,
        word: &AtomicU32,
        id: u32,
        deadline: Option<Time>,
    ) -> Result<(), c_int> {
        self.enter_bucket(address_of(word));
        self.update(address_of(word));
        if word.load(Relaxed) & FUTEX_TID_MASK == 0 {
            word.store(id, Relaxed);
            return Ok(());
        }
        word.fetch_or(FUTEX_WAITERS, Relaxed);
        self.sleep_on(address_of(word), id, deadline)
    }

    pub fn futex_unlock_pi(&self, word: &AtomicU32) {
        self.enter_bucket(address_of(word));
        self.update(address_of(word));
        let heir = self.wake_one(address_of(word), ANY);
        word.store(heir.map_or(0, |id| id | FUTEX_WAITERS), Relaxed);
    }
}
