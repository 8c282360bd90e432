//! The process's recorder: its file of records, and the private indexes into it.

use core::ffi::CStr;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicPtr, AtomicU8, AtomicU32, AtomicU64};
use core::{mem, ptr};

use lockwork::sys::{clock, thread};

use super::layout::{Arena, MAGIC, Records, VARIABLE};
use super::os::{self, Advice, File, Mapping};
use super::table::Index;

/// One range of addresses: the file is mapped over its start, and the rest is private. All zeros
/// is its empty state. It is never unmapped, not even in a forked child, whose thread still points
/// into it.
#[repr(C)]
pub struct Recorder {
    pub records: Records,
    pub mutexes: Index<{ 1 << 18 }>,
    pub stacks: Index<{ 1 << 15 }>,
    pub sites: Index<{ 1 << 16 }>,
    pub modules: Index<{ 1 << 10 }>,
    /// How to step out of each return address that has been seen.
    pub steps: Index<{ 1 << 15 }>,
    pub step_rows: Arena<AtomicU64, { 1 << 16 }>,
    /// Where the search for an exited thread's row goes on.
    pub thread_hand: AtomicU32,
    epoch: AtomicU64,
    /// Kept for forked children, since the program may clear its environment.
    folder: [AtomicU8; LONGEST_FOLDER],
}

const _: () = assert!(size_of::<Recorder>() <= 60 << 20);

const LONGEST_FOLDER: usize = 256;

static CURRENT: AtomicPtr<Recorder> = AtomicPtr::new(ptr::null_mut());

/// The epoch in which no recorder could be made.
static FAILED: AtomicU64 = AtomicU64::new(u64::MAX);

impl Recorder {
    /// The latest recorder that was made, which may be a parent process's.
    #[inline]
    pub fn latest() -> Option<&'static Self> {
        // SAFETY: a published recorder is never unmapped. Acquire: pairs with `create`.
        unsafe { CURRENT.load(Acquire).as_ref() }
    }

    /// The recorder of the process whose epoch is `epoch`, made now if need be.
    pub fn of(epoch: u64) -> Option<&'static Self> {
        let is_ours = |recorder: &&Self| recorder.epoch.load(Relaxed) == epoch;
        let latest = Self::latest();
        if latest.filter(is_ours).is_none()
            && FAILED.load(Relaxed) != epoch
            && Self::create(epoch, latest).is_none()
        {
            FAILED.store(epoch, Relaxed);
        }
        Self::latest().filter(is_ours)
    }

    /// Threads may race to do this. None waits for another: each makes a file, and one is kept.
    /// A failure leaves a file without its magic number, which the command reports.
    #[cold]
    fn create(epoch: u64, parent: Option<&Self>) -> Option<()> {
        let mut buffer = [0; LONGEST_FOLDER + 34];
        let folder_length = write_folder(buffer.get_mut(..LONGEST_FOLDER)?, parent)?;
        let path = append_file_name(&mut buffer, folder_length)?;

        // The command knows that this process image is gone when the lock is.
        let lock = File::open(path, libc::O_RDWR | libc::O_CREAT | libc::O_EXCL)?.into_lock()?;
        lock.advise(Advice::NotInChildren);
        let (memory, recorder) = Self::map(path)?;
        recorder.epoch.store(epoch, Relaxed);
        let folder = path.to_bytes().iter().take(folder_length);
        (recorder.folder.iter().zip(folder)).for_each(|(to, &from)| to.store(from, Relaxed));
        recorder.prepare()?;

        let [old, new] = [parent, Some(recorder)].map(|r| r.map_or(ptr::null(), ptr::from_ref));
        // Release: pairs with `latest`.
        match CURRENT.compare_exchange(old.cast_mut(), new.cast_mut(), AcqRel, Acquire) {
            Ok(_) => {
                // Release: pairs with the command's load.
                recorder.records.header.magic.store(MAGIC, Release);
                mem::forget((lock, memory));
            }
            Err(_) => os::remove(path),
        }
        Some(())
    }

    /// The reference is good for as long as the mapping is kept.
    fn map(path: &CStr) -> Option<(Mapping, &'static Self)> {
        // A descriptor of its own, since children inherit this mapping and must not keep the lock.
        let file = File::open(path, libc::O_RDWR)?;
        file.set_length(size_of::<Records>())?;
        let memory = Mapping::reserve(size_of::<Self>() + align_of::<Self>())?;
        let align = |start: usize| start.next_multiple_of(align_of::<Self>());
        let start = memory.start().map_addr(align);
        // SAFETY: the range lies in the mapping that was just made.
        unsafe { file.map_at(start, size_of::<Records>()) }?;
        memory.advise(Advice::SmallPages);
        memory.advise(Advice::NotInCoreDumps);
        // SAFETY: the memory is aligned, large enough and zero, which is a valid recorder.
        Some((memory, unsafe { &*start.cast() }))
    }

    fn prepare(&self) -> Option<()> {
        let records = &self.records;
        let backed = os::back(&records.header)
            && records.threads.prepare()
            && records.modules.prepare()
            && records.stacks.prepare()
            && records.sites.prepare()
            && records.details.prepare()
            && records.mutexes.prepare();
        let header = backed.then_some(&records.header)?;
        header.pid.store(os::pid(), Relaxed);
        header.began.store(clock::now(), Relaxed);
        if let Some(arguments) = File::open(c"/proc/self/cmdline", libc::O_RDONLY) {
            arguments.read(&header.command);
        }
        Some(())
    }
}

/// Puts the name of the folder in `buffer`, and returns its length.
fn write_folder(buffer: &mut [u8], parent: Option<&Recorder>) -> Option<usize> {
    match parent {
        Some(parent) => {
            (buffer.iter_mut().zip(&parent.folder)).for_each(|(to, from)| *to = from.load(Relaxed))
        }
        None => {
            let folder = crate::config::setting(VARIABLE)?;
            buffer
                .iter_mut()
                .zip(folder)
                .for_each(|(to, &from)| *to = from);
        }
    }
    buffer.iter().position(|&byte| byte == 0)
}

/// Adds a name that no other thread, now or after `exec`, will choose.
fn append_file_name(buffer: &mut [u8], folder_length: usize) -> Option<&CStr> {
    let name = (u128::from(clock::now()) << 32) | u128::from(thread::tid());
    let digit = |place: u32| b"0123456789abcdef"[(name >> (4 * place)) as usize & 15];
    let text = b"/".iter().copied().chain((0..24).rev().map(digit));
    let rest = buffer.get_mut(folder_length..)?.iter_mut();
    rest.zip(text.chain([0])).for_each(|(to, from)| *to = from);
    CStr::from_bytes_until_nul(buffer).ok()
}
