//! The engine against locks that misbehave.

use std::ffi::c_int;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Acquire;
use std::time::Duration;

use lockwork_harness::{Call, HandOff, Lock, Machine, Rough, Sample, Shape, Trial, cpus};

fn trial(shape: Shape) -> Trial {
    Trial::of_shape(shape, Duration::from_millis(50))
}

extern "C" fn nothing(_: *mut AtomicBool) -> c_int {
    0
}

/// A lock with the given `acquire`, whose release does nothing.
fn faulty(acquire: Call<AtomicBool>) -> Lock {
    // SAFETY: zeroed storage is a valid `AtomicBool`.
    unsafe { Lock::new(|_| 0, acquire, nothing) }
}

fn complaint(result: anyhow::Result<Sample>) -> String {
    format!("{:#}", result.err().expect("the trial fails"))
}

#[test]
fn a_sound_lock_passes_wherever_the_data_lies() {
    for data_beside_lock in [false, true] {
        let trial = Trial {
            data_beside_lock,
            ..trial(Shape::new(4, 20, 0))
        };
        let sample = trial.run(&Lock::pthread()).unwrap();
        assert_eq!(sample.acquisitions.len(), 4);
        assert_eq!(sample.waits.count(), 0);
    }
}

#[test]
fn a_lock_that_excludes_nobody_is_caught() {
    // The threads are nearly always inside, so even on one CPU their sections overlap.
    let trial = Trial {
        duration: Duration::from_millis(500),
        ..trial(Shape::new(8, 1000, 0))
    };
    assert!(complaint(trial.run(&Lock::none())).contains("mutual exclusion failed"));
}

#[test]
fn a_lock_that_never_lets_go_cannot_stall_a_trial() {
    unsafe extern "C" fn spin(held: *mut AtomicBool) -> c_int {
        // SAFETY: the engine passes the lock's storage.
        while unsafe { &*held }.swap(true, Acquire) {}
        0
    }
    let sample = trial(Shape::new(4, 0, 0))
        .timed()
        .run(&faulty(spin))
        .unwrap();
    assert!(sample.acquisitions.iter().sum::<u64>() <= 1);
    // The waits that never ended are not lost.
    assert!(sample.waits.count() > 1);
}

#[test]
fn a_lock_that_crashes_is_an_error() {
    extern "C" fn die(_: *mut AtomicBool) -> c_int {
        // SAFETY: `raise` has no preconditions.
        unsafe { libc::raise(libc::SIGKILL) }
    }
    let trial = Trial {
        duration: Duration::from_secs(60),
        ..trial(Shape::new(1, 0, 0))
    };
    assert!(complaint(trial.run(&faulty(die))).contains("SIGKILL"));
}

#[test]
fn a_read_that_overlaps_a_write_is_caught() {
    // One writer loses no update, so only the readers can tell.
    let mut trial =
        Trial::of_shape(Shape::new(4, 1000, 0), Duration::from_millis(500)).reading(1.0);
    trial.workers[0].reads = 0.0;
    assert!(complaint(trial.run(&Lock::none())).contains("reads overlapped a write"));
    trial.duration /= 10;
    trial.run(&Lock::pthread_rw()).unwrap();
}

#[test]
fn a_deadline_that_passes_is_counted_and_enters_no_section() {
    extern "C" fn refuse(
        _: *mut AtomicBool,
        _: libc::clockid_t,
        _: *const libc::timespec,
    ) -> c_int {
        libc::ETIMEDOUT
    }
    let trial = Rough::TimedLocks.trial(Shape::new(2, 0, 0), Duration::from_millis(50));
    assert!(complaint(trial.run(&faulty(nothing))).contains("takes no deadline"));
    // SAFETY: `refuse` never claims to have taken the lock.
    let lock = unsafe { faulty(nothing).with_deadlines(refuse) };
    let sample = first_where(|| trial.run(&lock), |sample| sample.timeouts > 0);
    assert_eq!(sample.acquisitions, [0, 0]);
}

/// A loaded machine may give a trial's threads no time at all.
fn first_where(run: impl Fn() -> anyhow::Result<Sample>, ran: fn(&Sample) -> bool) -> Sample {
    let mut samples = (0..200).map(|_| run().unwrap());
    samples.find(ran).expect("the threads get to run")
}

#[test]
fn nice_waiters_and_busy_threads_are_left_out_of_the_figures() {
    let program = Rough::NiceWaiters;
    let trial = program.trial(program.shape(), Duration::from_millis(10));
    assert_eq!(trial.workers.len(), 6);
    assert_eq!(trial.run(&Lock::pthread()).unwrap().acquisitions.len(), 4);
}

#[test]
fn a_lock_sees_the_machine_that_was_asked_for() {
    /// Lets a thread in only if it has one CPU, or 50 ms of timer slack.
    extern "C" fn if_staged(
        _: *mut AtomicBool,
        _: libc::clockid_t,
        _: *const libc::timespec,
    ) -> c_int {
        let slack = nix::sys::prctl::get_timerslack() == Ok(50_000_000);
        c_int::from(!slack && cpus::allowed().is_ok_and(|cpus| cpus.len() > 1))
    }
    // SAFETY: there is one thread, which always has the lock to itself.
    let lock = unsafe { faulty(nothing).with_deadlines(if_staged) };
    for machine in [Machine::OneCpu, Machine::Slack(Duration::from_millis(50))] {
        let trial = Rough::TimedLocks
            .trial(Shape::new(1, 0, 0), Duration::from_millis(10))
            .on(machine);
        let sample = first_where(|| trial.run(&lock), |s| s.timeouts + s.acquisitions[0] > 0);
        assert_eq!(sample.timeouts, 0, "{machine:?}");
    }
}

#[test]
fn every_hand_off_makes_progress_on_glibc() {
    for program in HandOff::ALL {
        let run = || program.run(&Lock::pthread(), Machine::Idle, Duration::from_millis(20));
        first_where(run, |sample| sample.acquisitions.iter().sum::<u64>() > 0);
    }
}

#[test]
fn a_queue_whose_lock_excludes_nobody_is_caught() {
    extern "C" fn wait(_: *mut AtomicBool, _: *mut AtomicBool) -> c_int {
        0
    }
    // SAFETY: none of the functions touches its arguments.
    let lock = unsafe { faulty(nothing).with_conditions(wait, nothing, nothing) };
    let mut programs = HandOff::ALL.into_iter();
    let queue = programs.find(|program| program.name == "queue-4").unwrap();
    // Two threads have to meet inside, which on one CPU takes a preemption at the right moment.
    let mut runs = (0..600).map(|_| queue.run(&lock, Machine::Idle, Duration::from_millis(50)));
    let failed = runs.find(Result::is_err).expect("two threads meet");
    assert!(complaint(failed).contains("lost or repeated"));
}
