//! The process's recorder: its family's records, and its own indexes into them.

use core::mem;
use core::ptr::{self, NonNull};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicPtr, AtomicU32, AtomicU64};

use lockwork::sys::{checkers, clock, process, thread};
use lockwork_records::handover::MEMORY_NAME;
use lockwork_records::{
    Arena, DEPTH, DETAILS, Id, LOCKS, NONE, PROCESSES, Process, Records, Row, STACKS, THREADS,
};

use crate::handover::Command;
use crate::index::Index;
use crate::modules::Loader;
use crate::os::{self, File, Mapping, Result};

/// One range of addresses: the records are mapped over its start, and the rest is private. It is
/// never unmapped.
#[repr(C)]
pub struct Recorder {
    pub records: Records,
    /// Keeps the rest off the records' last page, whatever the size of a page.
    gap: [u8; 1 << 16],
    pub locks: Index<{ 1 << 18 }, true>,
    pub threads: Index<{ 1 << 12 }>,
    pub stacks: Index<{ 1 << 15 }>,
    pub sites: Index<{ 1 << 16 }>,
    pub modules: Index<{ 1 << 10 }>,
    /// How to step out of each return address that has been seen.
    pub steps: Index<{ 1 << 15 }>,
    pub step_rows: Arena<AtomicU64, { 1 << 16 }>,
    pub trails: Index<{ 1 << 10 }>,
    pub trail_rows: Arena<Trail, { 1 << 10 }>,
    /// The process's epoch plus one, above the id of its row.
    process: AtomicU64,
    pub settings: Settings,
}

/// What a forked child needs in order to make a recorder of its own.
#[derive(Clone, Copy)]
pub struct Settings {
    pub command: Command,
    pub loader: Loader,
    pub keeps_timeline: bool,
}

/// Where the return addresses of a stack lie above the stack pointer, and what they are.
pub struct Trail {
    pub stack: AtomicU32,
    pub length: AtomicU32,
    /// There is room for the drop-in's own frames too.
    pub marks: [(AtomicU64, AtomicU64); DEPTH + 11],
}

static CURRENT: AtomicPtr<Recorder> = AtomicPtr::new(ptr::null_mut());

/// The process's epoch plus one, above its id.
static PID: AtomicU64 = AtomicU64::new(0);

/// Notes the calling process's id, for its row.
pub fn note_pid(pid: u32) {
    PID.store(stamped(pid), Relaxed);
}

fn stamped(value: u32) -> u64 {
    (u64::from(process::epoch() + 1) << 32) | u64::from(value)
}

/// The value, if it was [`stamped`] in this process and not in a parent.
fn if_ours(word: u64) -> Option<u32> {
    (word == stamped(word as u32)).then_some(word as u32)
}

impl Recorder {
    pub fn current() -> Option<&'static Self> {
        // SAFETY: a published recorder is never unmapped. Acquire: pairs with `create`.
        unsafe { CURRENT.load(Acquire).as_ref() }
    }

    /// The calling process's row, made now if need be.
    pub fn process(&self) -> Option<&Row<Process>> {
        let processes = &self.records.processes;
        let before = self.process.load(Acquire);
        let id = if_ours(before).unwrap_or_else(|| {
            let mine = self.add_process();
            // Release, and the two acquires: whoever is given the id sees the row filled in.
            match (self.process).compare_exchange(before, stamped(mine), Release, Acquire) {
                Ok(_) => mine,
                // The row that lost has no threads and no locks, so the command passes over it.
                Err(rival) => rival as Id,
            }
        });
        processes.get(id)
    }

    fn add_process(&self) -> Id {
        let Some(row) = self.records.processes.allocate(PROCESSES) else {
            self.records.header.dropped_processes.fetch_add(1, Relaxed);
            return NONE;
        };
        row.began.store(clock::now(), Relaxed);
        // If no `fork` handler has run, there has most likely been no time for a second thread.
        let pid = if_ours(PID.load(Relaxed)).unwrap_or_else(thread::tid);
        // Release: pairs with the command's load of the key.
        row.key.store(pid.into(), Release);
        row.id()
    }

    pub fn is_filling_up(&self) -> bool {
        let records = &self.records;
        let used = [
            (records.processes.used(), PROCESSES),
            (records.threads.used(), THREADS),
            (records.stacks.used(), STACKS),
            (records.details.used(), DETAILS),
            (records.locks.used(), LOCKS),
        ];
        used.iter().any(|&(used, rows)| used > rows / 3)
    }

    /// Makes new records, hands them to the command, and makes them the current ones.
    pub fn create(settings: Settings) -> Result {
        let report = |errno: &_| {
            if Self::current().is_none() {
                let _ = settings.command.send(Err(*errno));
            }
        };
        let file = File::in_memory(MEMORY_NAME, size_of::<Records>()).inspect_err(report)?;
        let memory =
            Mapping::new(size_of::<Self>(), &file, size_of::<Records>()).inspect_err(report)?;
        checkers::exempt_bytes(memory.start().cast(), size_of::<Self>());
        let address = NonNull::new(memory.start().cast::<Self>()).ok_or(libc::ENOMEM)?;
        // SAFETY: the memory is aligned, large enough and ours alone. Zeros are the empty state of
        // every field but the one that is written here.
        let recorder = unsafe {
            (&raw mut (*address.as_ptr()).settings).write(settings);
            address.as_ref()
        };
        let header = &recorder.records.header;
        os::working_folder(&header.folder);
        let maps = &header.maps;
        // SAFETY: the buffer is atomics, which may change while shared.
        let _ = unsafe { os::read_file(c"/proc/self/maps", maps.as_ptr().cast(), maps.len()) };
        note_pid(process::id());
        recorder.process();

        settings.command.send(Ok(&file))?;
        mem::forget(memory);
        // Release: pairs with `current`.
        CURRENT.store(address.as_ptr(), Release);
        Ok(())
    }
}
