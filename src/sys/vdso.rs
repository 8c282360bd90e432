//! Finds a function in the vDSO, the small library that the kernel maps into every process.
//!
//! `dlsym` could do this, but it allocates and takes the loader's lock. See `vdso(7)`.

use core::ffi::{CStr, c_char};
use core::ptr;
use core::slice;

use libc::{Elf64_Ehdr, Elf64_Phdr, Elf64_Shdr, Elf64_Sym};

const SHT_DYNSYM: u32 = 11;

/// The address of `name`, or `None` where there is no such function, or no vDSO, as under Valgrind.
pub fn find(name: &CStr) -> Option<usize> {
    // SAFETY: `errno` is this thread's own, and `getauxval` only reads the process's start-up data.
    let image = unsafe {
        let errno = *libc::__errno_location();
        let image = libc::getauxval(libc::AT_SYSINFO_EHDR) as usize;
        *libc::__errno_location() = errno;
        (image != 0).then_some(image)?
    };
    let at = |offset: u64| ptr::with_exposed_provenance::<u8>(image + offset as usize);
    // SAFETY: the kernel maps the whole of a well-formed ELF file there, and never changes it.
    unsafe {
        let file = &*at(0).cast::<Elf64_Ehdr>();
        let segments: &[Elf64_Phdr] =
            slice::from_raw_parts(at(file.e_phoff).cast(), file.e_phnum.into());
        let sections: &[Elf64_Shdr] =
            slice::from_raw_parts(at(file.e_shoff).cast(), file.e_shnum.into());
        let code = segments.iter().find(|it| it.p_type == libc::PT_LOAD)?;
        let table = sections.iter().find(|it| it.sh_type == SHT_DYNSYM)?;
        let names = at(sections.get(table.sh_link as usize)?.sh_offset).cast::<c_char>();
        let count = table.sh_size as usize / size_of::<Elf64_Sym>();
        let symbols: &[Elf64_Sym] = slice::from_raw_parts(at(table.sh_offset).cast(), count);
        let symbol = symbols
            .iter()
            .find(|it| CStr::from_ptr(names.add(it.st_name as usize)) == name)?;
        Some(at(symbol.st_value - code.p_vaddr + code.p_offset).addr())
    }
}
