//! What a program's threads do, in plain pthread calls. `LD_PRELOAD` decides whose locks those are.

use std::cell::UnsafeCell;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use std::{io, ptr, slice, thread};

use anyhow::{Context, Result};
use libc::{pthread_cond_t, pthread_mutex_t, pthread_rwlock_t, timespec};

use crate::program::{Deed, Program, Role, Time};
use crate::random::Dice;

/// Where the objects go, if that is free. Locks hash addresses, and a simulation must repeat.
const ADDRESS: usize = 0x2000_0000_0000;
/// How long [`Deed::LockWithDeadline`] waits, in nanoseconds.
const PATIENCE: i64 = 500_000;
/// A turn of [`Deed::Compute`], in nanoseconds.
const COMPUTATION: u64 = 1000;

/// All zero at first. The counts are atomic only so that a broken lock is not undefined behaviour.
#[repr(C, align(128))]
struct Object {
    mutex: UnsafeCell<pthread_mutex_t>,
    /// On the mutex's cache line.
    items: AtomicU64,
    not_empty: UnsafeCell<pthread_cond_t>,
    not_full: UnsafeCell<pthread_cond_t>,
    /// The items of a queue that is polled. They are off the mutex's line.
    depth: AtomicU64,
    rwlock: OwnLine<UnsafeCell<pthread_rwlock_t>>,
}

#[repr(align(64))]
struct OwnLine<T>(T);

// SAFETY: the cells are used only through pthread calls, which are made for threads to share.
unsafe impl Sync for Object {}

impl Object {
    /// Makes a `pthread_mutex_*` call, and tells whether it succeeded.
    #[inline]
    fn on_mutex(&self, call: unsafe extern "C" fn(*mut pthread_mutex_t) -> i32) -> bool {
        // SAFETY: zero bytes are a mutex, it is never unmapped, and only its holder unlocks it.
        unsafe { call(self.mutex.get()) == 0 }
    }

    #[inline]
    fn lock(&self) {
        assert!(self.on_mutex(libc::pthread_mutex_lock), "a lock failed");
    }

    #[inline]
    fn unlock(&self) {
        assert!(
            self.on_mutex(libc::pthread_mutex_unlock),
            "an unlock failed"
        );
    }

    fn lock_with_deadline(&self) -> bool {
        const SECOND: i64 = 1_000_000_000;
        let mut time = timespec {
            tv_sec: 0,
            tv_nsec: 0,
        };
        // SAFETY: `time` is writable.
        unsafe { libc::clock_gettime(libc::CLOCK_REALTIME, &mut time) };
        time.tv_sec += (time.tv_nsec + PATIENCE) / SECOND;
        time.tv_nsec = (time.tv_nsec + PATIENCE) % SECOND;
        // SAFETY: as in `on_mutex`.
        unsafe { libc::pthread_mutex_timedlock(self.mutex.get(), &time) == 0 }
    }

    /// Makes a `pthread_rwlock_*` call that must succeed.
    #[inline]
    fn on_rwlock(&self, call: unsafe extern "C" fn(*mut pthread_rwlock_t) -> i32) {
        // SAFETY: zero bytes are a read-write lock, it is never unmapped, and only holders unlock it.
        let error = unsafe { call(self.rwlock.0.get()) };
        assert!(error == 0, "a call on a read-write lock failed");
    }

    /// The caller holds the mutex.
    fn put(&self, capacity: u64, wake: unsafe extern "C" fn(*mut pthread_cond_t) -> i32) {
        self.wait_while(capacity, &self.not_full);
        self.items.store(self.items.load(Relaxed) + 1, Relaxed);
        // SAFETY: zero bytes are a condition variable, and it is never unmapped.
        unsafe { wake(self.not_empty.get()) };
    }

    /// The caller holds the mutex.
    fn take(&self) {
        self.wait_while(0, &self.not_empty);
        self.items.store(self.items.load(Relaxed) - 1, Relaxed);
        // SAFETY: as in `put`.
        unsafe { libc::pthread_cond_signal(self.not_full.get()) };
    }

    fn wait_while(&self, items: u64, condition: &UnsafeCell<pthread_cond_t>) {
        while self.items.load(Relaxed) == items {
            // SAFETY: as in `put`, and this thread holds the mutex.
            unsafe { libc::pthread_cond_wait(condition.get(), self.mutex.get()) };
        }
    }

    /// Changes the depth unless it is at `limit`. The caller holds the mutex.
    #[inline]
    fn shift_depth(&self, step: i64, limit: u64) -> bool {
        let depth = self.depth.load(Relaxed);
        let step = if depth == limit { 0 } else { step };
        self.depth.store(depth.wrapping_add_signed(step), Relaxed);
        step != 0
    }
}

/// One thread's part in a program. `Work` spends nanoseconds on a CPU.
#[derive(Clone, Copy)]
pub struct Play<Work> {
    thread: usize,
    role: Role,
    objects: &'static [Object],
    /// The one that it keeps to, if it does.
    own: Option<&'static Object>,
    capacity: u64,
    work: Work,
}

impl<Work: Fn(u64) + Copy> Play<Work> {
    /// Makes the program's objects, and a part for each of its threads.
    pub fn all(program: &Program, work: Work) -> Result<Vec<Self>> {
        let objects = map_objects(program.objects)?;
        let play = |(thread, role)| Self {
            thread,
            role,
            objects,
            own: (program.is_partitioned)
                .then(|| &objects[thread * objects.len() / program.threads()]),
            capacity: program.capacity,
            work,
        };
        Ok(program.cast().enumerate().map(play).collect())
    }

    /// Takes turns for ever, and calls `count` after each that got something done.
    pub fn run(self, count: impl Fn()) -> ! {
        let mut dice = Dice(self.thread as u64);
        loop {
            if self.turn(self.own.unwrap_or_else(|| self.object(dice.draw()))) {
                count();
            }
            self.spend(self.role.outside);
        }
    }

    #[inline]
    fn object(&self, index: usize) -> &'static Object {
        &self.objects[index & (self.objects.len() - 1)]
    }

    #[inline]
    fn spend(&self, time: Time) {
        match time {
            Time::Work(0) => {}
            Time::Work(time) => (self.work)(time),
            Time::Sleep(time) => thread::sleep(Duration::from_nanos(time)),
        }
    }

    /// Tells whether it got anything done.
    #[inline]
    fn turn(&self, object: &Object) -> bool {
        match self.role.deed {
            Deed::Compute => (self.work)(COMPUTATION),
            Deed::LockTwo => self.lock_two(object),
            Deed::Read | Deed::ReadTwice | Deed::Write => self.read_or_write(object),
            Deed::ReadAll => {
                let on_all = |call| self.objects.iter().for_each(|each| each.on_rwlock(call));
                on_all(libc::pthread_rwlock_rdlock);
                self.spend(self.role.inside);
                on_all(libc::pthread_rwlock_unlock);
            }
            Deed::Try => {
                return object.on_mutex(libc::pthread_mutex_trylock) && self.use_and_unlock(object);
            }
            Deed::LockWithDeadline => {
                return object.lock_with_deadline() && self.use_and_unlock(object);
            }
            _ => {
                object.lock();
                return self.use_and_unlock(object);
            }
        }
        true
    }

    #[inline]
    fn use_and_unlock(&self, object: &Object) -> bool {
        let mut is_useful = true;
        match self.role.deed {
            Deed::Post => object.items.store(1, Relaxed),
            Deed::Poll => {
                is_useful = object.items.load(Relaxed) != 0;
                object.items.store(0, Relaxed);
            }
            Deed::TryPut => is_useful = object.shift_depth(1, self.capacity),
            Deed::TryTake => is_useful = object.shift_depth(-1, 0),
            Deed::PutAndSignal => object.put(self.capacity, libc::pthread_cond_signal),
            Deed::PutAndBroadcast => object.put(self.capacity, libc::pthread_cond_broadcast),
            Deed::Take => object.take(),
            _ => {}
        }
        if is_useful {
            self.spend(self.role.inside);
        }
        object.unlock();
        is_useful
    }

    fn lock_two(&self, object: &Object) {
        let offset = ptr::from_ref(object).addr() - self.objects.as_ptr().addr();
        let index = offset / size_of::<Object>();
        let (low, high) = match self.objects.get(index + 1) {
            Some(next) => (object, Some(next)),
            None => (&self.objects[0], (index > 0).then_some(object)),
        };
        low.lock();
        high.map(Object::lock);
        object.items.store(1, Relaxed);
        self.spend(self.role.inside);
        high.map(Object::unlock);
        low.unlock();
    }

    #[inline]
    fn read_or_write(&self, object: &Object) {
        match self.role.deed {
            Deed::Write => object.on_rwlock(libc::pthread_rwlock_wrlock),
            _ => object.on_rwlock(libc::pthread_rwlock_rdlock),
        }
        self.spend(self.role.inside);
        if self.role.deed == Deed::ReadTwice {
            object.on_rwlock(libc::pthread_rwlock_rdlock);
            object.on_rwlock(libc::pthread_rwlock_unlock);
        }
        object.on_rwlock(libc::pthread_rwlock_unlock);
    }
}

fn map_objects(count: usize) -> Result<&'static [Object]> {
    let (hint, size) = (
        ptr::without_provenance_mut(ADDRESS),
        count * size_of::<Object>(),
    );
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    // SAFETY: without `MAP_FIXED`, the call replaces nothing.
    let start = unsafe { libc::mmap(hint, size, access, flags, -1, 0) };
    if start == libc::MAP_FAILED {
        return Err(io::Error::last_os_error()).context("cannot map the locks");
    }
    // SAFETY: the pages are aligned, zero, which is a valid `Object`, and never unmapped.
    Ok(unsafe { slice::from_raw_parts(start.cast(), count) })
}

/// Uses a mutex and a read-write lock once, so that the drop-in reads its settings now. The time
/// that takes depends on the environment.
pub fn warm_up() {
    // SAFETY: zero bytes are a valid `Object`.
    let object: Object = unsafe { std::mem::zeroed() };
    object.lock();
    object.unlock();
    object.on_rwlock(libc::pthread_rwlock_wrlock);
    object.on_rwlock(libc::pthread_rwlock_unlock);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{named, random};

    fn plays(program: &Program) -> Vec<Play<fn(u64)>> {
        Play::all(program, drop as fn(u64)).unwrap()
    }

    /// One thread's part in a program of `objects`, which neither works nor sleeps.
    fn play(deed: Deed, objects: usize) -> Play<fn(u64)> {
        let program = Program {
            objects,
            ..random::program(0)
        };
        let mut play = plays(&program)[0];
        (play.role.deed, play.role.inside) = (deed, Time::Work(0));
        play
    }

    #[test]
    fn every_deed_releases_what_it_takes() {
        use Deed::*;
        let deeds = [
            Lock,
            Post,
            LockTwo,
            Try,
            LockWithDeadline,
            PutAndSignal,
            Read,
            ReadTwice,
            ReadAll,
            Write,
        ];
        for (deed, objects) in deeds.into_iter().flat_map(|deed| [(deed, 1), (deed, 4)]) {
            let play = play(deed, objects);
            assert!(play.objects.iter().all(|each| play.turn(each)), "{deed:?}");
            for object in play.objects {
                assert!(object.on_mutex(libc::pthread_mutex_trylock), "{deed:?}");
                object.on_rwlock(libc::pthread_rwlock_trywrlock);
            }
        }
    }

    #[test]
    fn a_turn_that_gets_nothing_does_not_count() {
        let (poll, post, attempt) = (play(Deed::Poll, 1), play(Deed::Post, 1), play(Deed::Try, 1));
        let object = poll.object(0);
        let turns = [poll, post, poll, poll].map(|play| play.turn(object));
        assert_eq!(turns, [false, true, true, false]);
        object.lock();
        assert!(!attempt.turn(object));
    }

    #[test]
    fn a_polled_queue_fills_and_drains() {
        let [_, polled_queue, ..] = named::all();
        for end in plays(&polled_queue) {
            assert_eq!((0..20).filter(|_| end.turn(end.object(0))).count(), 16);
        }
    }

    #[test]
    fn each_connection_has_two_threads() {
        let [_, _, connections, _] = named::all();
        for (thread, play) in plays(&connections).iter().enumerate() {
            assert!(ptr::eq(play.own.unwrap(), play.object(thread / 2)));
        }
    }
}
