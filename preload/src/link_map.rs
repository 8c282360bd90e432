//! The loader's list of libraries, which is in the search order.

use core::ffi::{c_char, c_int, c_void};
use core::iter::successors;
use core::mem::MaybeUninit;
use core::ptr;

use crate::text;

// From <elf.h> and <dlfcn.h>.
pub const DT_STRTAB: usize = 5;
const DT_SONAME: usize = 14;
const RTLD_DL_LINKMAP: c_int = 2;

/// The public start of `struct link_map` of `<link.h>`.
#[repr(C)]
pub struct LinkMap {
    pub bias: usize,
    path: *const c_char,
    /// Tags and their values, up to a tag of 0.
    dynamic: *const [usize; 2],
    next: Option<&'static LinkMap>,
    previous: Option<&'static LinkMap>,
}

/// The libraries after the drop-in, up to and including libc. They were loaded with the program, so
/// they stay, and so do the links between them. A drop-in that comes after libc has only libc.
pub fn behind() -> impl Iterator<Item = &'static LinkMap> {
    let own = own_map();
    let mut ahead = successors(own.previous, |map| map.previous);
    let first = ahead.find(|map| map.is_libc()).or(own.next);
    successors(first, |map| if map.is_libc() { None } else { map.next })
}

/// Except under `dlmopen`, it takes no lock. The loader's is held while a plug-in's constructor runs,
/// and that may be waiting for the thread that makes the process's first lock call.
fn own_map() -> &'static LinkMap {
    /// The start of `struct r_debug` of `<link.h>`.
    #[repr(C)]
    struct Debug {
        version: c_int,
        first: Option<&'static LinkMap>,
    }
    unsafe extern "C" {
        static _r_debug: Debug;
        /// The linker's name for the drop-in's own dynamic section.
        static _DYNAMIC: [usize; 2];
    }
    // SAFETY: the loader fills it in before any library's code runs. The libraries before a
    // preloaded drop-in stay. One that is opened later gets here in its constructor, under the lock.
    let mut maps = successors(unsafe { _r_debug.first }, |map| map.next);
    (maps.find(|map| map.dynamic == &raw const _DYNAMIC)).unwrap_or_else(ask_the_loader)
}

/// For a drop-in that is in a namespace of its own, by `dlmopen`.
fn ask_the_loader() -> &'static LinkMap {
    let (mut info, mut map) = (MaybeUninit::uninit(), ptr::null_mut());
    let inside = own_map as *const c_void;
    // SAFETY: both results are writable. The address is in the drop-in, which is never unloaded, so
    // the loader finds its map.
    unsafe {
        libc::dladdr1(inside, info.as_mut_ptr(), &mut map, RTLD_DL_LINKMAP);
        &*map.cast()
    }
}

impl LinkMap {
    pub fn path(&self) -> &'static [u8] {
        // SAFETY: the loader's names are terminated, and last as long as their libraries.
        unsafe { text::at(self.path) }
    }

    pub fn value(&self, tag: usize) -> Option<usize> {
        // SAFETY: the search stops at the last entry.
        let entries = (0..).map(|index| unsafe { *self.dynamic.add(index) });
        let mut entries = entries.take_while(|&[tag, _]| tag != 0);
        entries.find(|entry| entry[0] == tag).map(|entry| entry[1])
    }

    /// Null if there is none. The loader has added the bias, unless the entries are read-only.
    pub fn table<T>(&self, tag: usize) -> *const T {
        let biased = |at| if at < self.bias { at + self.bias } else { at };
        ptr::with_exposed_provenance(self.value(tag).map_or(0, biased))
    }

    pub fn is_libc(&self) -> bool {
        // SAFETY: the value is the place of a C string in that table.
        let name = |at| unsafe { text::at(self.table::<c_char>(DT_STRTAB).add(at)) };
        (self.value(DT_SONAME)).is_some_and(|at| text::same(name(at), b"libc.so.6"))
    }
}
