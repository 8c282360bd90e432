//! Which loaded file an address belongs to.

use core::ffi::{CStr, c_char, c_int, c_void};
use core::mem::MaybeUninit;
use core::ops::Range;

/// A module as the loader describes it. It stays loaded while one of its functions is on the
/// caller's stack or one of its mutexes is in use, which is when the recorder asks.
pub struct Loaded {
    pub addresses: Range<usize>,
    /// The address of `.eh_frame_hdr`, or 0.
    pub unwind_table: usize,
    pub bias: usize,
    name: *const c_char,
}

impl Loaded {
    /// Empty for the program itself.
    pub fn name(&self) -> &[u8] {
        // SAFETY: the loader's names are terminated, and last as long as their modules.
        unsafe { CStr::from_ptr(self.name) }.to_bytes()
    }
}

/// The best way that this glibc has of asking the loader.
#[derive(Clone, Copy)]
pub struct Loader(Option<FindObject>);

impl Loader {
    /// `_dl_find_object` came with glibc 2.35. Even a weak reference to it would keep the drop-in
    /// from loading on 2.34.
    pub fn find() -> Self {
        // SAFETY: the strings are terminated, and this is the signature that glibc declares for it.
        unsafe {
            // A look-up that fails allocates, and this may be inside `malloc`.
            if CStr::from_ptr(libc::gnu_get_libc_version()).to_bytes() < b"2.35".as_slice() {
                return Self(None);
            }
            let function = libc::dlsym(libc::RTLD_DEFAULT, c"_dl_find_object".as_ptr());
            Self(core::mem::transmute::<*mut c_void, Option<FindObject>>(
                function,
            ))
        }
    }

    pub fn containing(self, address: usize) -> Option<Loaded> {
        match self.0 {
            Some(find_object) => ask(find_object, address),
            None => search(address),
        }
    }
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
