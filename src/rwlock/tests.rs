//! Cases that would take hours to reach through the lock's public calls.

use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use super::RwLock;
use super::state::{GATE, READERS_ASLEEP, WRITERS_ASLEEP};
use crate::sys::Result;
use crate::sys::atomic::Ordering::Relaxed;

/// Ends a read, with the wake that is due going to a thread that never runs. The waiter that is
/// `asleep` behind that thread must get in, although the gate's span has grown to its longest.
fn check_safety_net(wait: fn(&RwLock) -> Result, asleep: u64) {
    let lock = Arc::new(RwLock::default());
    lock.read(None).unwrap();
    (0..12).for_each(|_| lock.terms.note_span_ran_out());
    lock.state.fetch_or(GATE, Relaxed);

    let (sender, outcome) = mpsc::channel();
    let waiters_lock = Arc::clone(&lock);
    thread::spawn(move || sender.send(wait(&waiters_lock)));
    while lock.state.load(Relaxed) & asleep == 0 {
        thread::sleep(Duration::from_millis(1));
    }
    // Time to reach the kernel. A waiter that is slower passes without the net.
    thread::sleep(Duration::from_millis(20));

    lock.state.fetch_and(!WRITERS_ASLEEP, Relaxed);
    lock.release().unwrap();
    assert_eq!(outcome.recv_timeout(Duration::from_secs(60)), Ok(Ok(())));
}

#[test]
fn a_long_span_keeps_no_reader_from_a_free_lock() {
    check_safety_net(|lock| lock.read(None), READERS_ASLEEP);
}

#[test]
fn a_long_span_keeps_no_writer_from_a_free_lock() {
    check_safety_net(|lock| lock.write(None), WRITERS_ASLEEP);
}
