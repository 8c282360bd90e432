//! Which loaded file an address belongs to.

use core::ffi::{CStr, c_char, c_int, c_void};
use core::mem::MaybeUninit;
use core::ops::Range;
use core::sync::atomic::AtomicU8;
use core::sync::atomic::Ordering::Relaxed;

use super::layout::{Id, MODULES, Module, NONE, Place};
use super::os;
use super::recorder::Recorder;
use super::table::hash;

/// A module as the loader describes it. It stays loaded while one of its functions is on the
/// caller's stack or one of its mutexes is in use, which is when the recorder asks.
pub struct Loaded {
    pub addresses: Range<usize>,
    /// The address of `.eh_frame_hdr`, or 0.
    pub unwind_table: usize,
    bias: usize,
    name: *const c_char,
}

impl Loaded {
    pub fn containing(address: usize) -> Option<Self> {
        // SAFETY: the loader has filled in the word, with null if there is no such function.
        match unsafe { lockwork_find_object } {
            Some(find_object) => ask(find_object, address),
            None => search(address),
        }
    }

    /// The module's row. The key covers the name, since `dlopen` reuses the addresses of a
    /// library that has been closed.
    pub fn id(&self, recorder: &Recorder) -> Id {
        // SAFETY: the loader's names are terminated, and last as long as their modules.
        let name = unsafe { CStr::from_ptr(self.name) }.to_bytes();
        // The last eight bytes cover what is left over.
        let words = name.chunks_exact(8).filter_map(<[u8]>::first_chunk);
        let words = words
            .chain(name.last_chunk())
            .map(|&word| u64::from_ne_bytes(word));
        let short = name
            .iter()
            .take_while(|_| name.len() < 8)
            .map(|&byte| byte.into());
        let numbers = [self.addresses.start, self.addresses.end, self.unwind_table];
        let key = hash(
            words
                .chain(short)
                .chain(numbers.map(|number| number as u64)),
        );
        let fill = |module: &Module| {
            module.start.store(self.addresses.start as u64, Relaxed);
            module.end.store(self.addresses.end as u64, Relaxed);
            module.bias.store(self.bias as u64, Relaxed);
            describe_file(module, name);
        };
        let row = (recorder.modules).intern(&recorder.records.modules, key, MODULES, fill);
        row.map_or(NONE, |row| row.id.load(Relaxed))
    }

    /// The place of `address`, given this module's `id`.
    pub fn place(&self, id: Id, address: usize) -> Place {
        let bias = if id == NONE { 0 } else { self.bias };
        Place::new(id, address.wrapping_sub(bias) as u64)
    }
}

/// The place of any address. One outside every module stays as it is.
pub fn place_of(recorder: &Recorder, address: usize) -> Place {
    match Loaded::containing(address) {
        Some(module) => module.place(module.id(recorder), address),
        None => Place::new(NONE, address as u64),
    }
}

/// Notes the file's path, and enough for the command to notice if it is replaced.
#[cold]
fn describe_file(module: &Module, name: &[u8]) {
    let [path @ .., _terminator] = &module.path;
    let write = |start: usize, parts: &[&[u8]]| {
        let bytes = parts.iter().copied().flatten().chain(&[0]);
        let store = |(to, &from): (&AtomicU8, &u8)| to.store(from, Relaxed);
        path.iter().skip(start).zip(bytes).for_each(store);
    };
    // SAFETY: the path's last byte stays zero.
    let identity = || unsafe { os::file_identity(&module.path) };
    match name {
        [] => _ = os::read_link(c"/proc/self/exe", path),
        [b'/', ..] => write(0, &[name]),
        _ => {
            let folder = os::read_link(c"/proc/self/cwd", path);
            write(folder.unwrap_or(0), &[b"/", name]);
            // The program has changed folder since. The command is still where it began.
            if identity().is_none() {
                write(0, &[name]);
            }
        }
    }
    let (modified, size) = identity().unwrap_or_default();
    module.modified.store(modified, Relaxed);
    module.size.store(size, Relaxed);
}

/// `struct dl_find_object` of `<dlfcn.h>`.
#[repr(C)]
struct FoundObject {
    flags: u64,
    start: usize,
    end: usize,
    link_map: *const LinkMap,
    unwind_table: usize,
    reserved: [u64; 7],
}

/// The public start of `struct link_map` of `<link.h>`.
#[repr(C)]
struct LinkMap {
    bias: usize,
    name: *const c_char,
}

type FindObject = unsafe extern "C" fn(usize, *mut FoundObject) -> c_int;

// A weak reference, which Rust cannot write: the function came with glibc 2.35.
core::arch::global_asm!(
    ".weak _dl_find_object",
    ".pushsection .data.rel.ro.lockwork_find_object, \"aw\"",
    ".balign 8",
    ".globl lockwork_find_object",
    ".hidden lockwork_find_object",
    "lockwork_find_object: .quad _dl_find_object",
    ".popsection",
);

unsafe extern "C" {
    static lockwork_find_object: Option<FindObject>;
}

/// `_dl_find_object` takes no lock, and is safe in a signal handler.
fn ask(find_object: FindObject, address: usize) -> Option<Loaded> {
    let mut found = MaybeUninit::<FoundObject>::uninit();
    let found = found.as_mut_ptr();
    // SAFETY: on success these fields are filled in, and the link map lives with its module.
    unsafe {
        (find_object(address, found) == 0).then(|| Loaded {
            addresses: (*found).start..(*found).end,
            unwind_table: (*found).unwind_table,
            bias: (*(*found).link_map).bias,
            name: (*(*found).link_map).name,
        })
    }
}

/// The slower way of older glibc, under a lock of the loader's that the drop-in never sees.
#[cold]
fn search(address: usize) -> Option<Loaded> {
    type Search = (usize, Option<Loaded>);

    unsafe extern "C" fn visit(
        info: *mut libc::dl_phdr_info,
        _: usize,
        data: *mut c_void,
    ) -> c_int {
        // SAFETY: the loader passes a module's description, and the pointer given below.
        let (info, (address, found)) = unsafe { (&*info, &mut *data.cast::<Search>()) };
        // SAFETY: the loader has mapped that many program headers.
        let headers =
            unsafe { core::slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into()) };
        let bias = info.dlpi_addr as usize;
        let segments = |kind: u32| {
            let of_kind = headers.iter().filter(move |header| header.p_type == kind);
            of_kind.map(move |header| {
                let start = bias.wrapping_add(header.p_vaddr as usize);
                start..start + header.p_memsz as usize
            })
        };
        let whole = segments(libc::PT_LOAD).reduce(|first, last| first.start..last.end);
        let table = segments(libc::PT_GNU_EH_FRAME).next();
        *found = whole
            .filter(|range| range.contains(address))
            .map(|addresses| Loaded {
                addresses,
                unwind_table: table.map_or(0, |table| table.start),
                bias,
                name: info.dlpi_name,
            });
        found.is_some().into()
    }

    let mut search: Search = (address, None);
    // SAFETY: `visit` expects a `Search`, and this one outlives the call.
    unsafe { libc::dl_iterate_phdr(Some(visit), (&raw mut search).cast()) };
    search.1
}
