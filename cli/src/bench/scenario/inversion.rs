//! Staging a priority inversion.
//!
//! Under `SCHED_FIFO` on one CPU, the runnable thread with the highest priority always runs, so the
//! order of events is fixed. The calling thread directs, from above the other three.

use std::sync::mpsc;
use std::time::{Duration, Instant};
use std::{io, mem, thread};

use anyhow::{Context, Result};
use lockwork_harness::{Lock, cpus, isolate, work};

const LOW: i32 = 1;
const MIDDLE: i32 = 2;
const HIGH: i32 = 3;
const DIRECTOR: i32 = 4;

const HOLDER_STEPS: u64 = 1_000_000;
const MIDDLE_WORK: Duration = Duration::from_millis(20);
/// A high thread that spins keeps the holder off the CPU for ever, so the wait is cut off here.
const LIMIT: Duration = Duration::from_millis(200);

/// Whether this user may have real-time threads.
pub fn permitted() -> Result<bool> {
    isolate(|| Ok(set_priority(DIRECTOR).is_ok()))
}

/// How long the high thread waits for `lock`.
pub fn stage(lock: &Lock) -> Result<Duration> {
    isolate(|| {
        cpus::confine(&cpus::allowed()?[..1])?;
        set_priority(DIRECTOR)?;
        let lock = lock.instantiate()?;

        let (announce, held) = mpsc::channel();
        start(LOW, move || {
            lock.hold(|| {
                let _ = announce.send(());
                work(1, HOLDER_STEPS);
            })
        })?;
        held.recv().context("the low thread did not start")?;

        let (report, waited) = mpsc::channel();
        start(HIGH, move || {
            let asked = Instant::now();
            let _ = report.send(lock.hold(|| asked.elapsed()));
        })?;
        start(MIDDLE, || {
            let began = Instant::now();
            while began.elapsed() < MIDDLE_WORK {}
        })?;
        Ok(waited.recv_timeout(LIMIT).unwrap_or(LIMIT))
    })
}

/// A new thread has the director's priority, so it first runs when the director next waits.
fn start(priority: i32, part: impl FnOnce() + Send + 'static) -> io::Result<()> {
    let body = move || {
        set_priority(priority).expect("a thread may always lower its priority");
        part();
    };
    thread::Builder::new().spawn(body).map(drop)
}

fn set_priority(priority: i32) -> io::Result<()> {
    // SAFETY: `sched_param` is plain integers.
    let mut parameters: libc::sched_param = unsafe { mem::zeroed() };
    parameters.sched_priority = priority;
    // SAFETY: `parameters` outlives the call, which affects only this thread.
    let result = unsafe { libc::sched_setscheduler(0, libc::SCHED_FIFO, &parameters) };
    Ok(nix::errno::Errno::result(result).map(drop)?)
}
