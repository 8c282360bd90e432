//! Starting to record, in a new program and in a forked child.

use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::Relaxed;

use lockwork::sys::thread;
use lockwork_records::handover::TIMELINE_VARIABLE;

use crate::handover::{Command, Setting};
use crate::me::Me;
use crate::modules::Loader;
use crate::os;
use crate::recorder::{Recorder, Settings, note_pid};

/// Starts recording, at the first call. That must come before the program can confine itself.
/// Until it is over, calls from other threads are not recorded.
#[inline]
pub fn start(setting: Setting) {
    static STARTED: AtomicBool = AtomicBool::new(false);
    if !STARTED.load(Relaxed) && !STARTED.swap(true, Relaxed) {
        os::keeping_errno(|| start_now(setting));
    }
}

/// Keeps the list of the program's wrappers for the report, as far as there is room.
pub fn note_wrappers(list: impl Iterator<Item = u8>) {
    if let Some(recorder) = Recorder::current() {
        let places = recorder.records.header.wrappers.iter().zip(list);
        places.for_each(|(place, byte)| place.store(byte, Relaxed));
    }
}

#[cold]
fn start_now(setting: Setting) -> Option<()> {
    let settings = Settings {
        command: Command::from_environment(setting)?,
        loader: Loader::find(),
        keeps_timeline: setting(TIMELINE_VARIABLE).is_some(),
    };
    Recorder::create(settings).ok()?;
    // SAFETY: the handler lives as long as the process.
    unsafe { libc::pthread_atfork(None, None, Some(in_child)) };
    Some(())
}

/// A child shares its parent's records until they fill up, as those of a server that forks for each
/// client will. If it cannot then make its own, it shares what is left.
unsafe extern "C" fn in_child() {
    // The one thread's id is the process's, and takes no system call to learn.
    note_pid(thread::tid());
    if let Some(inherited) = Recorder::current().filter(|recorder| recorder.is_filling_up())
        && os::keeping_errno(|| Recorder::create(inherited.settings)).is_ok()
    {
        // An earlier handler may have taken a lock.
        Me::leave();
    }
}
