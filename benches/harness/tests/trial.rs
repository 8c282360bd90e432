//! The engine against locks that misbehave.

use std::ffi::c_int;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Acquire;
use std::time::Duration;

use lockwork_harness::{Call, Lock, Sample, Shape, Trial};

fn trial(shape: Shape) -> Trial {
    Trial::of_shape(shape, Duration::from_millis(50))
}

/// A lock with the given `acquire`, whose release does nothing.
fn faulty(acquire: Call<AtomicBool>) -> Lock {
    extern "C" fn release(_: *mut AtomicBool) -> c_int {
        0
    }
    // SAFETY: zeroed storage is a valid `AtomicBool`.
    unsafe { Lock::new(|_| 0, acquire, release) }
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
