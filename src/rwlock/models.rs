//! loom models of the read-write lock: `make loom ARGS=rwlock`.
//!
//! The table has two rows here, so the first and third threads share a slot. No alarm rings unless
//! a model asks for it, so a wake that is lost is a deadlock.

use std::sync::Arc;

use loom::cell::Cell;

use super::gate::{Next, Schedule};
use super::state::{GATE, READERS_TURN, WRITER_WAITS};
use super::{RwLock, slots, timer};
use crate::models::{explore_within, script};
use crate::sys::clock::{self, Deadline, with_step};
use crate::sys::{Errno, Result, futex, thread};

/// A lock, and a count that loom checks is never written beside another access.
#[derive(Default)]
struct Guarded {
    lock: RwLock,
    count: Cell<u32>,
}

// SAFETY: the lock orders every use of `count`, which is what the models check.
unsafe impl Sync for Guarded {}

/// There are many scenarios, so each gets few schedules.
fn explore(scenario: impl Fn() + Send + Sync + 'static) {
    explore_within(3_000, 3, scenario);
}

type Step = fn(&Guarded);

fn begin_read(it: &Guarded) {
    it.lock.read(None).unwrap();
}

fn begin_write(it: &Guarded) {
    it.lock.write(None).unwrap();
}

fn end_read(it: &Guarded) {
    it.count.get();
    it.lock.release().unwrap();
}

fn end_write(it: &Guarded) {
    it.count.set(it.count.get() + 1);
    it.lock.release().unwrap();
}

fn read(it: &Guarded) {
    begin_read(it);
    end_read(it);
}

fn write(it: &Guarded) {
    begin_write(it);
    end_write(it);
}

fn end_unless(it: &Guarded, taken: Result, refusal: Errno, end: Step) {
    match taken {
        Ok(()) => end(it),
        Err(error) => assert_eq!(error, refusal),
    }
}

fn read_in_a_hurry(it: &Guarded) {
    let taken = it.lock.read(Some(&Deadline::PASSED));
    end_unless(it, taken, Errno::TIMEDOUT, end_read);
}

fn write_in_a_hurry(it: &Guarded) {
    let taken = it.lock.write(Some(&Deadline::PASSED));
    end_unless(it, taken, Errno::TIMEDOUT, end_write);
}

fn write_if_free(it: &Guarded) {
    end_unless(it, it.lock.try_write(), Errno::BUSY, end_write);
}

fn open_slots(it: &Guarded) {
    begin_read(it);
    it.lock.open_slots(0, 0);
    end_read(it);
}

fn begin_slot_read(it: &Guarded) {
    open_slots(it);
    begin_read(it);
    assert!(!slots::is_empty());
}

fn prefer_writers(it: &Guarded) {
    let preference = &it.lock.preference;
    preference.store(RwLock::WRITERS_FIRST, super::Relaxed);
}

fn fresh() -> Arc<Guarded> {
    assert!(slots::is_empty());
    // std's `Arc`, which loom does not see, so that it orders nothing.
    Arc::default()
}

fn spawn(it: &Arc<Guarded>, step: Step) -> loom::thread::JoinHandle<()> {
    let it = Arc::clone(it);
    loom::thread::spawn(move || step(&it))
}

/// One thread runs `before`, and then runs `during` beside a thread for each of `others`.
fn race(before: &'static [Step], during: &'static [Step], others: &'static [Step]) {
    explore(move || {
        let it = fresh();
        before.iter().for_each(|step| step(&it));
        let others: Vec<_> = others.iter().map(|&step| spawn(&it, step)).collect();
        during.iter().for_each(|step| step(&it));
        others.into_iter().for_each(|other| other.join().unwrap());
        assert!(slots::is_empty(), "a read was left in a slot");
        assert_eq!(it.lock.release(), Err(Errno::PERM));
    });
}

/// With two threads, the schedules reach much further into each race.
#[test]
fn pairs() {
    race(&[open_slots], &[read], &[write]);
    race(&[open_slots], &[write], &[read]);
    race(&[begin_slot_read], &[end_read], &[write]);
    race(&[begin_read], &[end_read, read], &[write]);
    race(&[begin_write], &[end_write, write], &[read]);
}

#[test]
fn a_writer_shuts_out_the_fast_readers() {
    race(&[open_slots], &[read], &[write, read]);
}

#[test]
fn writers_sleep_behind_a_fast_reader() {
    race(&[begin_slot_read], &[end_read], &[write, write]);
}

#[test]
fn a_reader_waits_for_the_writers_turn() {
    race(&[begin_read], &[end_read], &[write, read]);
    race(&[begin_slot_read], &[end_read], &[write, read]);
}

#[test]
fn both_sorts_sleep_behind_a_writer() {
    race(&[begin_write], &[end_write, write], &[read, write]);
    race(&[begin_write], &[end_write], &[read, write, read]);
}

#[test]
fn the_slots_open_again_behind_a_search() {
    race(
        &[open_slots, write_nothing],
        &[begin_slot_read, end_read],
        &[write_if_free, write_if_free],
    );

    /// Shuts the slots, and leaves them to be searched.
    fn write_nothing(it: &Guarded) {
        assert!(!it.lock.is_held());
    }

    fn begin_slot_read(it: &Guarded) {
        open_slots(it);
        begin_read(it);
    }
}

#[test]
fn another_thread_ends_a_read() {
    race(&[begin_slot_read], &[write], &[end_read, read]);
    race(
        &[begin_slot_read, begin_read],
        &[write],
        &[end_read, end_read],
    );
}

#[test]
fn a_writer_times_out() {
    race(&[begin_slot_read], &[end_read], &[write_in_a_hurry, read]);
    race(&[begin_read], &[end_read], &[write_in_a_hurry, write]);
}

#[test]
fn a_reader_times_out() {
    race(&[begin_write], &[end_write], &[read_in_a_hurry, write]);
}

/// Each reading of the clock takes so long that the writer closes the gate at once.
#[test]
fn a_starving_writer_closes_the_gate() {
    with_step(5_000_000, || {
        race(&[begin_read], &[read, end_read], &[write]);
        race(&[begin_read], &[end_read], &[write, read]);
        race(&[begin_read], &[end_read], &[write, write]);
    });
}

/// With the gate closed for good, a read that waited at it would never end.
#[test]
fn a_reader_reads_again_past_the_gate() {
    fn close_gate(it: &Guarded) {
        assert!(it.lock.close_gate(1 << 60, 0));
    }
    race(&[begin_read, close_gate], &[read, end_read], &[write]);
    race(
        &[begin_slot_read, close_gate],
        &[read, end_read],
        &[write, read],
    );
}

#[test]
fn a_waiting_reader_goes_before_the_next_write() {
    fn read_the_first_write(it: &Guarded) {
        begin_read(it);
        assert_eq!(it.count.get(), 1);
        end_read(it);
    }
    explore(|| {
        let it = fresh();
        begin_write(&it);
        let reader = spawn(&it, read_the_first_write);
        await_sleeper();
        end_write(&it);
        write(&it);
        reader.join().unwrap();
    });
}

#[test]
fn a_waiting_writer_goes_when_the_last_read_ends() {
    explore(|| {
        let it = fresh();
        begin_read(&it);
        let writer = spawn(&it, write);
        await_sleeper();
        end_read(&it);
        begin_read(&it);
        assert_eq!(it.count.get(), 1);
        end_read(&it);
        writer.join().unwrap();
    });
}

/// Each lock has a gate that nobody lifts, which the reader leaves only at its deadline.
#[test]
fn a_reader_that_has_waited_at_one_gate_passes_all_for_nine_times_as_long() {
    script(100, || {
        let locks = [fresh(), Arc::default()];
        let is_held_back = || locks[1].lock.would_jump_queue(false);
        // Another thread's read keeps the lock from being free, and its unit is in its own row.
        locks[1].lock.open_slots(0, 0);
        let other = Arc::clone(&locks[1]);
        spawn(&other, begin_read).join().unwrap();
        locks
            .iter()
            .for_each(|it| assert!(it.lock.close_gate(1 << 60, 0)));
        assert!(is_held_back());
        futex::before_next_wait(|| clock::advance(1_000_000));
        read_in_a_hurry(&locks[0]);
        clock::advance(8_900_000);
        assert!(!is_held_back());
        clock::advance(200_000);
        assert!(is_held_back());
    });
}

#[test]
fn gates_grow_and_take_a_tenth_of_a_writers_wait() {
    script(0, || {
        let (it, mut schedule) = (fresh(), Schedule::default());
        let (mut closed, mut longest) = (0, 0);
        schedule.begin(0, true);
        while clock::peek() < 1_000_000_000 {
            // The slots are empty, and the writer overlooks that the count is zero too.
            let state = it.lock.state.load(super::Relaxed);
            match schedule.step(&it.lock, state, clock::peek()) {
                Next::Retry => {}
                Next::Sleep(None) => _ = it.lock.survey(),
                Next::Sleep(Some(alarm)) => {
                    let span = alarm - clock::peek();
                    clock::advance(span);
                    if state & GATE != 0 {
                        (closed, longest) = (closed + span, span);
                    }
                    assert!(closed <= clock::peek() / 10);
                }
            }
        }
        assert!(longest > 10_000_000);
    });
}

/// One reader of the turn has yet to come, and a writer waits for that.
#[test]
fn a_new_reader_does_not_join_a_turn_past_a_preferred_writer() {
    script(100, || {
        let it = fresh();
        prefer_writers(&it);
        it.lock.waiting_readers.add(1);
        it.lock
            .state
            .store(READERS_TURN | WRITER_WAITS, super::Relaxed);
        assert_eq!(it.lock.read(Some(&Deadline::PASSED)), Err(Errno::TIMEDOUT));
    });
}

#[test]
fn a_writer_is_woken_when_the_readers_turn_ends_on_a_free_lock() {
    explore(|| {
        let it = fresh();
        it.lock.waiting_readers.add(1);
        it.lock.state.store(READERS_TURN, super::Relaxed);
        let writer = spawn(&it, write);
        await_sleeper();
        it.lock.dismiss_readers();
        writer.join().unwrap();
    });
}

fn await_sleeper() {
    thread::unexplored(|| {
        while futex::sleepers() == 0 {
            thread::relax();
        }
    });
}

#[test]
fn writers_come_first() {
    race(&[prefer_writers, begin_write], &[end_write], &[write, read]);
    race(
        &[prefer_writers, begin_write],
        &[end_write],
        &[write_in_a_hurry, read],
    );
}

#[test]
fn a_reader_reads_again_past_waiting_writers() {
    race(&[begin_read], &[read, end_read], &[write, write]);
    race(&[begin_slot_read], &[read, end_read], &[write, write]);
}

#[test]
fn a_try_to_read_passes_a_waiting_writer() {
    fn try_read(it: &Guarded) {
        it.lock.try_read().unwrap();
        end_read(it);
    }
    explore(|| {
        let it = fresh();
        begin_slot_read(&it);
        let [writer, reader] = [write, try_read].map(|step| spawn(&it, step));
        reader.join().unwrap();
        end_read(&it);
        writer.join().unwrap();
    });
}

#[test]
fn a_reader_waits_for_another_at_the_gate() {
    timer::ALARMS_RING.set(true);
    explore(|| {
        let it = fresh();
        begin_read(&it);
        let [writer, reader] = [write, read].map(|step| spawn(&it, step));
        reader.join().unwrap();
        end_read(&it);
        writer.join().unwrap();
    });
    timer::ALARMS_RING.set(false);
}

/// The last thread drops the lock at once, while the others may still be inside their releases.
fn free_after(begin: &'static [Step], end: &'static [Step], last: Step) {
    explore(move || {
        // The memory stays, so that a late touch is loom's to report and not a crash.
        let memory = Arc::into_raw(fresh()).cast_mut();
        // SAFETY: the last thread cannot drop the lock until every hold has ended.
        let it = move || unsafe { &*memory };
        begin.iter().for_each(|step| step(it()));
        let heir = loom::thread::spawn(move || {
            last(it());
            // SAFETY: nobody else has a use for the lock now.
            unsafe { memory.drop_in_place() };
        });
        let (own, others) = end.split_first().unwrap();
        let others = others
            .iter()
            .map(|end| loom::thread::spawn(move || end(it())));
        let others: Vec<_> = others.chain([heir]).collect();
        own(it());
        others.into_iter().for_each(|other| other.join().unwrap());
    });
}

#[test]
fn the_next_owner_may_free_the_lock() {
    free_after(&[begin_write], &[end_write], read);
    free_after(&[begin_write], &[end_write], write);
    free_after(&[begin_read, begin_read], &[end_read, end_read], write);
    free_after(&[begin_slot_read, begin_read], &[end_read, end_read], write);
}
