//! Reading a family's records, which its processes may still be writing, or may have scribbled on.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ffi::OsString;
use std::fs::File;
use std::ops::Deref;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::atomic::{AtomicU8, fence};

use lockwork_records::{
    Id, Kind, Lane, Lock, LockKey, Module, NONE, Place, Read, Records, Row, Thread, Wait,
};
use memmap2::{Mmap, MmapOptions};
use nix::fcntl::{FcntlArg, SealFlag, fcntl};

use super::figures::{Type, sum};

/// A family's records, mapped into this process.
pub struct Mapped {
    file: File,
    memory: Mmap,
    files: RefCell<HashMap<Id, Rc<ModuleFile>>>,
}

impl Mapped {
    /// `None` unless `file` is a memory file of the right size.
    pub fn new(file: File) -> Option<Self> {
        fcntl(&file, FcntlArg::F_ADD_SEALS(SealFlag::F_SEAL_SHRINK)).ok()?;
        (file.metadata().ok()?.len() == size_of::<Records>() as u64).then_some(())?;
        // A private mapping that is never written goes on showing the file, and unlike a shared one
        // does not count as a writer.
        // SAFETY: the file cannot shrink, and its bytes are only read as atomics.
        let memory = unsafe {
            MmapOptions::new()
                .no_reserve_swap()
                .map_copy_read_only(&file)
        }
        .ok()?;
        Some(Self {
            file,
            memory,
            files: RefCell::default(),
        })
    }

    /// Whether every process of the family has exited or called `exec`. The kernel refuses this
    /// seal for as long as one has the records mapped.
    pub fn is_final(&self) -> bool {
        fcntl(&self.file, FcntlArg::F_ADD_SEALS(SealFlag::F_SEAL_WRITE)).is_ok()
    }
}

impl Deref for Mapped {
    type Target = Records;

    fn deref(&self) -> &Records {
        // SAFETY: the mapping is aligned and whole, and any bytes are valid atomics. This side
        // makes only relaxed loads, which are allowed on memory that is read-only.
        unsafe { &*self.memory.as_ptr().cast() }
    }
}

/// A wait that is not yet in the totals.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct OpenWait {
    pub process: Id,
    pub tid: u32,
    pub state: u32,
    /// The row that it is counted in.
    pub side: Id,
    pub stack: Id,
    pub owner: u32,
    pub began: u64,
    pub ended: Option<u64>,
}

impl OpenWait {
    pub fn of(thread: &Row<Thread>) -> Option<Self> {
        let wait = &thread.wait;
        let state = wait.state.load(Relaxed);
        // Pairs with the recorder's store of the state.
        fence(Acquire);
        (state != Wait::SETTLED).then(|| Self {
            process: thread.process.load(Relaxed),
            tid: thread.tid.load(Relaxed),
            state,
            side: wait.lock.load(Relaxed),
            stack: wait.stack.load(Relaxed),
            owner: wait.owner.load(Relaxed),
            began: wait.began.load(Relaxed),
            ended: (state == Wait::ENDED).then(|| wait.ended.load(Relaxed)),
        })
    }
}

/// A hold that is going on.
#[derive(Clone, Copy)]
pub struct OpenHold {
    pub tid: u32,
    pub is_read: bool,
    pub taken_at: u64,
    /// 0 if it is not being timed.
    pub since: u64,
}

/// A file that was loaded into a process.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct ModuleFile {
    /// Where it most likely is.
    pub path: PathBuf,
    /// What the process called it.
    pub name: PathBuf,
    /// 0 if it is not known.
    pub fingerprint: u64,
}

/// An address in a module's file, or a plain one outside every module.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Address {
    pub module: Option<Rc<ModuleFile>>,
    pub offset: u64,
}

/// What there is to name a lock by.
pub struct Identity {
    pub kind: Type,
    pub address: u64,
    pub global: Option<Address>,
    pub first_use: Vec<Address>,
}

pub fn key(row: &Row<Lock>) -> LockKey {
    LockKey(row.key.load(Relaxed))
}

impl Mapped {
    /// The id, in its own namespace, of the process in row `process`.
    pub fn pid(&self, process: Id) -> u32 {
        (self.processes.get(process)).map_or(0, |row| row.key.load(Relaxed) as u32)
    }

    pub fn wrapper_list(&self) -> Vec<u8> {
        text(&self.header.wrappers)
    }

    pub fn open_waits(&self) -> impl Iterator<Item = OpenWait> {
        self.threads.iter().filter_map(OpenWait::of)
    }

    /// The lock of which row `side` counts all or part, and what that row counts.
    pub fn whole_lock(&self, side: Id) -> Option<(&Row<Lock>, Kind)> {
        let key = key(self.locks.get(side)?);
        Some((
            self.locks.get(key.whole_lock().unwrap_or(side))?,
            key.kind(),
        ))
    }

    pub fn acquisitions(&self, side: &Lock) -> u64 {
        sum(self.lanes(side).map(|lane| lane.acquisitions.load(Relaxed)))
    }

    /// The one thread that holds `lock` if there is no doubt about it, or else its readers.
    pub fn open_holds(&self, lock: &Row<Lock>) -> Vec<OpenHold> {
        let exclusive = |lane: &Lane| OpenHold {
            tid: lane.holder.load(Relaxed),
            is_read: false,
            taken_at: lane.taken_at.load(Relaxed),
            since: lane.since.load(Relaxed),
        };
        let mut held = self.lanes(lock).map(exclusive).filter(|hold| hold.tid != 0);
        if let Some(first) = held.next() {
            return Vec::from_iter(held.all(|hold| hold.tid == first.tid).then_some(first));
        }
        let threads = self
            .reads(lock)
            .into_iter()
            .flat_map(|_| self.threads.iter());
        let read_by = |thread: &Row<Thread>| {
            let read =
                (thread.reads.iter()).find(|read: &&Read| read.lock.load(Relaxed) == lock.id())?;
            Some(OpenHold {
                tid: thread.tid.load(Relaxed),
                is_read: true,
                taken_at: read.taken_at.load(Relaxed),
                since: read.since.load(Relaxed),
            })
        };
        threads.filter_map(read_by).collect()
    }

    /// Where `hold` began.
    pub fn taken_at(&self, hold: &OpenHold) -> Option<Address> {
        let covers = |row: &&Row<Module>| {
            (row.start.load(Relaxed)..row.end.load(Relaxed)).contains(&hold.taken_at)
        };
        self.address(match self.modules.iter().filter(covers).last() {
            Some(row) => Place::new(row.id(), hold.taken_at.wrapping_sub(row.bias.load(Relaxed))),
            None => Place::new(NONE, hold.taken_at),
        })
    }

    pub fn identity(&self, lock: &Row<Lock>) -> Identity {
        Identity {
            kind: Type::of(key(lock).kind()),
            address: key(lock).address(),
            global: self.address(Place(lock.place.load(Relaxed))),
            first_use: self.stack(lock.first_use.load(Relaxed)),
        }
    }

    pub fn stack(&self, id: Id) -> Vec<Address> {
        self.frames(id).flatten().collect()
    }

    /// A stack's frames, of which the first may be unknown.
    pub fn frames(&self, id: Id) -> impl Iterator<Item = Option<Address>> {
        let stack = self.stacks.get(id).into_iter();
        let frames = stack.flat_map(|row| row.frames.iter().take(row.depth.load(Relaxed) as usize));
        frames.map(|frame| self.address(Place(frame.load(Relaxed))))
    }

    fn address(&self, place: Place) -> Option<Address> {
        let module = self.modules.get(place.module()).map(|row| {
            let mut files = self.files.borrow_mut();
            (files
                .entry(row.id())
                .or_insert_with(|| self.file_of(row).into()))
            .clone()
        });
        let offset = place.offset();
        (place != Place::UNKNOWN).then_some(Address { module, offset })
    }

    /// The loader has no name for the program, and its others may be relative. The kernel's list of
    /// mappings has the path of whatever was there at the start, however the program was started.
    fn file_of(&self, module: &Module) -> ModuleFile {
        let name = path(text(&module.name));
        let start = format!("{:08x}-", module.start.load(Relaxed) & !4095);
        let mapped_there = || {
            let maps = text(&self.header.maps);
            let line = (maps.split(|&byte| byte == b'\n'))
                .find(|line| line.starts_with(start.as_bytes()))?;
            let file = &line[line.iter().position(|&byte| byte == b'/')?..];
            Some(path(
                file.strip_suffix(b" (deleted)").unwrap_or(file).to_vec(),
            ))
        };
        ModuleFile {
            path: (name.is_relative().then(mapped_there).flatten()).unwrap_or_else(|| {
                path(text(&self.header.folder))
                    .join(&name)
                    .components()
                    .collect()
            }),
            name,
            fingerprint: module.fingerprint.load(Relaxed),
        }
    }
}

/// The bytes before the first zero.
fn text(atomics: &[AtomicU8]) -> Vec<u8> {
    let bytes = atomics.iter().map(|byte| byte.load(Relaxed));
    bytes.take_while(|&byte| byte != 0).collect()
}

fn path(bytes: Vec<u8>) -> PathBuf {
    OsString::from_vec(bytes).into()
}
