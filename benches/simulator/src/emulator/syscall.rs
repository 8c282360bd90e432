//! System calls. Those that block or tell the time go to the model, and the rest to the host.

use std::ptr;
use std::sync::atomic::AtomicU32;

use libc::{c_int, timespec, timeval};

use super::guest;
use crate::model::Thread;
use crate::model::futex::ANY;
use crate::model::machine::{CLOCK, MS, NS, SYSCALL, Time, US};

const SECOND: Time = 1000 * MS;
/// What every clock reads at the start.
pub const UPTIME: Time = SECOND;

/// One call by simulated code, whose pointers are the host's.
pub struct Call<'a> {
    thread: &'a Thread<'a>,
    arguments: [u64; 6],
}

impl<'a> Call<'a> {
    /// # Safety
    /// The arguments must be valid for the call that is then made.
    pub unsafe fn new(thread: &'a Thread<'a>, arguments: [u64; 6]) -> Self {
        Self { thread, arguments }
    }

    /// How many arguments a call needs at most. Fetching each from the emulator takes time.
    pub fn arity(number: i64) -> usize {
        match number {
            guest::NOW => 0,
            guest::WORK | guest::INDEPENDENT_WORK => 1,
            libc::SYS_clock_gettime => 2,
            _ => 6,
        }
    }

    /// Makes the call for the thread whose kernel id is `id`.
    pub fn make(&self, number: i64, id: u32) -> Result<u64, c_int> {
        let (thread, [first, ..]) = (self.thread, self.arguments);
        match number {
            guest::NOW => return Ok(thread.read_clock(0) / NS),
            guest::WORK => thread.work(first * NS),
            guest::INDEPENDENT_WORK => thread.independent_work(first * NS),
            // These three come from the vDSO, and so cost no trip to the kernel.
            libc::SYS_clock_gettime => {
                let (tv_sec, tv_nsec) = self.read_clock(NS);
                self.put(1, timespec { tv_sec, tv_nsec });
            }
            libc::SYS_gettimeofday => {
                let (tv_sec, tv_usec) = self.read_clock(US);
                self.put(0, timeval { tv_sec, tv_usec });
            }
            libc::SYS_getcpu => {
                self.put(0, thread.core() as u32);
                self.put(1, 0u32);
            }
            _ => return self.in_kernel(number, id),
        }
        Ok(0)
    }

    fn in_kernel(&self, number: i64, id: u32) -> Result<u64, c_int> {
        let (thread, [a, b, c, d, e, f]) = (self.thread, self.arguments);
        thread.enter_kernel();
        match number {
            libc::SYS_futex => return self.futex(id).map(|count| count as u64),
            libc::SYS_gettid => return Ok(id.into()),
            libc::SYS_sched_yield => {
                thread.spend(SYSCALL);
                thread.give_way();
            }
            libc::SYS_nanosleep => thread.sleep(self.relative(0)),
            libc::SYS_clock_nanosleep if b == 0 => thread.sleep(self.relative(2)),
            libc::SYS_clock_nanosleep => thread.sleep(self.absolute(2)),
            libc::SYS_sched_getaffinity => {
                let cores = (1u128 << thread.machine.cores) - 1;
                if b < size_of_val(&cores) as u64 {
                    return Err(libc::EINVAL);
                }
                self.put(2, cores.to_le_bytes());
                return Ok(size_of_val(&cores) as u64);
            }
            libc::SYS_membarrier => thread.spend(2 * US + 100 * NS * thread.machine.cores as Time),
            // SAFETY: the simulated code vouches for its arguments, as it would to the kernel.
            _ => match unsafe { libc::syscall(number, a, b, c, d, e, f) } {
                -1 => return Err(std::io::Error::last_os_error().raw_os_error().unwrap_or(0)),
                result => return Ok(result as u64),
            },
        }
        Ok(0)
    }

    fn futex(&self, id: u32) -> Result<usize, c_int> {
        let (thread, word) = (self.thread, self.word(0));
        let [_, operation, value, second_count, _, last] = self.arguments.map(|a| a as u32);
        let count = value as usize;
        let requeue = |expected| {
            thread.futex_requeue(word, expected, count, self.word(4), second_count as usize)
        };
        match operation as c_int & libc::FUTEX_CMD_MASK {
            libc::FUTEX_WAIT => thread.futex_wait(word, value, ANY, || self.relative(3))?,
            libc::FUTEX_WAIT_BITSET => thread.futex_wait(word, value, last, || self.absolute(3))?,
            libc::FUTEX_WAKE => return Ok(thread.futex_wake(word, count, ANY)),
            libc::FUTEX_WAKE_BITSET => return Ok(thread.futex_wake(word, count, last)),
            libc::FUTEX_REQUEUE => return requeue(None),
            libc::FUTEX_CMP_REQUEUE => return requeue(Some(last)),
            libc::FUTEX_LOCK_PI | libc::FUTEX_LOCK_PI2 => {
                thread.futex_lock_pi(word, id, self.absolute(3))?;
            }
            libc::FUTEX_UNLOCK_PI => thread.futex_unlock_pi(word),
            other => panic!("the model has no futex operation {other}"),
        }
        Ok(0)
    }

    /// The seconds on the clock, and the rest in `unit`.
    fn read_clock(&self, unit: Time) -> (i64, i64) {
        let now = UPTIME + self.thread.read_clock(CLOCK);
        ((now / SECOND) as i64, (now % SECOND / unit) as i64)
    }

    fn relative(&self, argument: usize) -> Option<Time> {
        Some(self.thread.now() + self.time(argument)?)
    }

    fn absolute(&self, argument: usize) -> Option<Time> {
        Some(self.time(argument)?.saturating_sub(UPTIME))
    }

    /// A `timespec` argument, unless it is null or so late that no run gets there.
    fn time(&self, argument: usize) -> Option<Time> {
        const DAY: i64 = 86_400;
        // SAFETY: `new`'s caller vouches for the pointer.
        let time = unsafe { self.pointer::<timespec>(argument).as_ref() }?;
        let is_soon = (0..DAY).contains(&time.tv_sec);
        is_soon.then(|| time.tv_sec as Time * SECOND + time.tv_nsec as Time * NS)
    }

    fn word(&self, argument: usize) -> &AtomicU32 {
        // SAFETY: `new`'s caller vouches for the pointer, and no program here unmaps a futex.
        unsafe { AtomicU32::from_ptr(self.pointer(argument)) }
    }

    /// Stores a result through an argument, unless that is null.
    fn put<T>(&self, argument: usize, value: T) {
        // SAFETY: `new`'s caller vouches for the pointer.
        if let Some(place) = unsafe { self.pointer::<T>(argument).as_mut() } {
            *place = value;
        }
    }

    fn pointer<T>(&self, argument: usize) -> *mut T {
        ptr::with_exposed_provenance_mut(self.arguments[argument] as usize)
    }
}
