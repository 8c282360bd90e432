//! The programs that the threads run: one busy lock, a bounded queue, and a barrier.

mod shape;
mod worker;

use anyhow::{Context, Result};

use crate::locks::{Condition, Lock};
pub use shape::Shape;
pub use worker::{Pace, Tally, Worker};
use worker::{Padded, Word};

pub struct Program {
    /// What each thread does. It never returns.
    pub body: Box<dyn Fn(Worker) + Sync>,
    /// How many operations of single threads make one acquisition, item or round.
    pub operations_in_a_unit: u64,
}

impl Program {
    pub fn new(shape: Shape, lock: Lock) -> Result<Self> {
        match shape {
            Shape::Contend {
                inside,
                outside,
                lines,
                reads,
                ..
            } => Ok(contend(lock, inside, outside, lines, reads)),
            Shape::Queue {
                producers,
                capacity,
                work,
                ..
            } => queue(lock, producers, capacity, work),
            Shape::Barrier { threads, work } => barrier(lock, threads, work),
        }
    }

    fn of(operations_in_a_unit: u64, body: impl Fn(Worker) + Sync + 'static) -> Self {
        Self {
            body: Box::new(body),
            operations_in_a_unit,
        }
    }
}

fn zeroes<T: Default>(count: u64) -> &'static [T] {
    Vec::leak((0..count).map(|_| T::default()).collect())
}

fn condition(lock: &Lock) -> Result<Condition> {
    let advice = "only glibc's mutexes and Lockwork's have condition variables here";
    lock.condition().context(advice)
}

/// Each thread takes the lock, reads a counter, works, and unless it only reads, writes every line.
fn contend(lock: Lock, inside: u64, outside: u64, lines: u64, reads: u64) -> Program {
    let data: &[Padded<Word>] = zeroes(lines);
    let Padded(counter) = &data[0];
    Program::of(1, move |worker| {
        worker.repeat(outside, |worker| {
            let reading = worker.chance(reads);
            lock.hold(reading, || {
                worker.end_wait();
                let count = counter.get();
                worker.work(inside);
                worker.expect(counter.get() == count);
                if !reading {
                    data.iter().for_each(|Padded(line)| line.set(count + 1));
                }
            });
        })
    })
}

/// Producers put numbered items in a ring and consumers take them out. Both signal with the lock held.
fn queue(lock: Lock, producers: u64, capacity: u64, work: u64) -> Result<Program> {
    let (not_full, not_empty) = (condition(&lock)?, condition(&lock)?);
    let Padded([put, taken]): &Padded<[Word; 2]> = &zeroes(1)[0];
    // Padding at both ends keeps the ring off its neighbours' lines.
    let ring: &[Word] = &zeroes(capacity + 32)[16..];
    let slot = move |item: u64| &ring[(item % capacity) as usize];
    Ok(Program::of(2, move |worker| {
        let is_producer = (worker.index as u64) < producers;
        worker.repeat(work, |worker| {
            lock.hold(false, || {
                if is_producer {
                    not_full.wait_while(|| put.get() - taken.get() == capacity);
                    slot(put.get()).set(put.get());
                    put.set(put.get() + 1);
                    not_empty.signal();
                } else {
                    not_empty.wait_while(|| put.get() == taken.get());
                    worker.expect(slot(taken.get()).get() == taken.get());
                    taken.set(taken.get() + 1);
                    not_full.signal();
                }
            });
            worker.end_wait();
        })
    }))
}

/// The last thread to arrive starts the next round, with a broadcast.
fn barrier(lock: Lock, threads: u64, work: u64) -> Result<Program> {
    let all_here = condition(&lock)?;
    let Padded([arrived, round]): &Padded<[Word; 2]> = &zeroes(1)[0];
    Ok(Program::of(threads, move |worker| {
        worker.repeat(work, |worker| {
            lock.hold(false, || {
                let mine = round.get();
                arrived.set((arrived.get() + 1) % threads);
                if arrived.get() == 0 {
                    round.set(mine + 1);
                    all_here.broadcast();
                }
                all_here.wait_while(|| round.get() == mine);
                worker.expect(round.get() == mine + 1);
            });
            worker.end_wait();
        })
    }))
}
