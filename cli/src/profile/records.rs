//! Reading a file of records, which its process may still be writing, or may have scribbled on.

use std::ffi::OsString;
use std::fs::File;
use std::ops::Deref;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::atomic::{AtomicU8, fence};

use nix::sys::mman::{MapFlags, ProtFlags, mmap, mmap_anonymous, munmap};

use super::layout::{
    Arena, Brief, Id, Lane, MAGIC, Mutex, NONE, Place, Records, Row, Thread, Wait,
};

/// A process's records, mapped into this one.
pub struct Mapped {
    reserved: ptr::NonNull<libc::c_void>,
    records: *const Records,
}

/// The records are aligned more strictly than `mmap` promises.
const RESERVED: usize = size_of::<Records>() + align_of::<Records>();

impl Mapped {
    /// `None` unless the process has finished setting the file up.
    pub fn open(path: &Path) -> Option<Self> {
        let file = File::open(path).ok()?;
        let mut magic = [0; 8];
        file.read_exact_at(&mut magic, 0).ok()?;
        let size = file.metadata().ok()?.len();
        if u64::from_ne_bytes(magic) != MAGIC || size != size_of::<Records>() as u64 {
            return None;
        }
        // Pairs with the recorder's store of the magic number.
        fence(Acquire);

        let (whole, part) = (RESERVED.try_into().ok()?, (size as usize).try_into().ok()?);
        let (none, read) = (ProtFlags::PROT_NONE, ProtFlags::PROT_READ);
        // SAFETY: the kernel chooses the address.
        let reserved = unsafe { mmap_anonymous(None, whole, none, MapFlags::MAP_PRIVATE) }.ok()?;
        let align = |start: usize| start.next_multiple_of(align_of::<Records>());
        let records = reserved.as_ptr().map_addr(align).cast_const().cast();
        let mapped = Self { reserved, records };
        let flags = MapFlags::MAP_SHARED | MapFlags::MAP_FIXED;
        // SAFETY: the range lies within the reservation, which nothing else uses.
        unsafe { mmap(records.addr().try_into().ok(), part, read, flags, file, 0) }.ok()?;
        Some(mapped)
    }
}

impl Deref for Mapped {
    type Target = Records;

    fn deref(&self) -> &Records {
        // SAFETY: the mapping is aligned and whole, and any bytes are valid atomics. This side
        // makes only relaxed loads, which are allowed on memory that is read-only.
        unsafe { &*self.records }
    }
}

impl Drop for Mapped {
    fn drop(&mut self) {
        // SAFETY: every reference into the range borrows from `self`.
        let _ = unsafe { munmap(self.reserved, RESERVED) };
    }
}

impl<T, const N: usize> Arena<T, N> {
    /// The rows that have been handed out. Reading any other would give it memory.
    fn handed_out(&self) -> &[Row<T>] {
        let last = self.fill.last.load(Relaxed) as usize;
        &self.rows[..=last.min(N - 1)]
    }

    pub fn get(&self, id: Id) -> Option<&Row<T>> {
        self.handed_out().get(id as usize).filter(|_| id != NONE)
    }

    /// The rows that are filled in.
    pub fn iter(&self) -> impl Iterator<Item = &Row<T>> {
        self.handed_out().iter().filter(|row| {
            let key = row.key.load(Relaxed);
            // Pairs with the recorder's store of the key.
            fence(Acquire);
            key != 0
        })
    }
}

impl Brief {
    pub fn read(&self) -> (u64, u64) {
        (self.waits.load(Relaxed), self.time.load(Relaxed))
    }
}

/// A wait that is not yet in the totals.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct OpenWait {
    pub tid: u32,
    pub state: u32,
    pub mutex: Id,
    pub stack: Id,
    pub owner: u32,
    pub began: u64,
    pub ended: Option<u64>,
    /// The count and time of the brief waits that it has taken over from its lane.
    pub brief: (u64, u64),
}

impl OpenWait {
    fn of(thread: &Row<Thread>) -> Option<Self> {
        let wait = &thread.wait;
        let state = wait.state.load(Relaxed);
        // Pairs with the recorder's store of the state.
        fence(Acquire);
        (state != Wait::SETTLED).then(|| Self {
            tid: thread.key.load(Relaxed) as u32,
            state,
            mutex: wait.mutex.load(Relaxed),
            stack: wait.stack.load(Relaxed),
            owner: wait.owner.load(Relaxed),
            began: wait.began.load(Relaxed),
            ended: (state == Wait::ENDED).then(|| wait.ended.load(Relaxed)),
            brief: wait.brief.read(),
        })
    }
}

/// A file that was loaded into the process.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct ModuleFile {
    pub path: PathBuf,
    /// The modification time and size that it had then.
    pub identity: (u64, u64),
}

/// An address in a module's file, or a plain one outside every module.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Address {
    pub module: Option<ModuleFile>,
    pub offset: u64,
}

/// What there is to name a mutex by.
pub struct Identity {
    pub address: u64,
    pub global: Option<Address>,
    pub first_use: Vec<Address>,
}

impl Records {
    pub fn pid(&self) -> u32 {
        self.header.pid.load(Relaxed)
    }

    pub fn command(&self) -> Vec<String> {
        let text = String::from_utf8_lossy(&bytes(&self.header.command)).into_owned();
        let words = text.trim_end_matches('\0').split('\0');
        words.map(str::to_owned).collect()
    }

    pub fn open_waits(&self) -> impl Iterator<Item = OpenWait> {
        self.threads.iter().filter_map(OpenWait::of)
    }

    pub fn lanes<'a>(&'a self, mutex: &'a Mutex) -> impl Iterator<Item = &'a Lane> {
        let detail = self.details.get(mutex.detail.load(Relaxed));
        let more = detail.into_iter().flat_map(|detail| &detail.lanes);
        more.chain([&mutex.lane])
    }

    pub fn acquisitions(&self, mutex: &Mutex) -> u64 {
        sum(self
            .lanes(mutex)
            .map(|lane| lane.acquisitions.load(Relaxed)))
    }

    /// The lane of the thread that holds `mutex`, if there is one and no doubt about it.
    pub fn held_lane<'a>(&'a self, mutex: &'a Mutex) -> Option<&'a Lane> {
        let holder = |lane: &Lane| lane.holder.load(Relaxed);
        let mut held = self.lanes(mutex).filter(|lane| holder(lane) != 0);
        let first = held.next()?;
        held.all(|lane| holder(lane) == holder(first))
            .then_some(first)
    }

    /// Where the holder in `lane` took its mutex.
    pub fn taken_at(&self, lane: &Lane) -> Option<Address> {
        let address = lane.taken_at.load(Relaxed);
        let loaded_there = (self.modules.iter())
            .filter(|row| (row.start.load(Relaxed)..row.end.load(Relaxed)).contains(&address));
        self.address(match loaded_there.last() {
            Some(row) => Place::new(
                row.id.load(Relaxed),
                address.wrapping_sub(row.bias.load(Relaxed)),
            ),
            None => Place::new(NONE, address),
        })
    }

    pub fn identity(&self, mutex: &Row<Mutex>) -> Identity {
        Identity {
            address: mutex.key.load(Relaxed) & !Mutex::DESTROYED,
            global: self.address(Place(mutex.place.load(Relaxed))),
            first_use: self.stack(mutex.first_use.load(Relaxed)),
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
        let module = self.modules.get(place.module()).map(|module| {
            let length = module
                .path
                .iter()
                .take_while(|byte| byte.load(Relaxed) != 0)
                .count();
            ModuleFile {
                path: OsString::from_vec(bytes(&module.path[..length])).into(),
                identity: (module.modified.load(Relaxed), module.size.load(Relaxed)),
            }
        });
        let offset = place.offset();
        (place != Place::UNKNOWN).then_some(Address { module, offset })
    }
}

fn bytes(atomics: &[AtomicU8]) -> Vec<u8> {
    atomics.iter().map(|byte| byte.load(Relaxed)).collect()
}

/// A sum that garbage cannot overflow.
pub fn sum(numbers: impl IntoIterator<Item = u64>) -> u64 {
    numbers.into_iter().fold(0, u64::saturating_add)
}
