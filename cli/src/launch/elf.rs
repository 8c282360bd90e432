//! What an executable's headers say about loading it.

use std::ffi::OsStr;
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use object::elf::{DF_1_PIE, DT_FLAGS_1, ET_DYN, FileHeader32, FileHeader64};
use object::read::elf::{Dyn, FileHeader, ProgramHeader};
use object::{Endianness, ReadCache};

pub struct Elf {
    /// The machine, the byte order, and whether addresses have 64 bits.
    pub architecture: (u16, Endianness, bool),
    pub linking: Linking,
}

pub enum Linking {
    /// It names this dynamic loader.
    Dynamic(PathBuf),
    /// A shared object that names no loader, and so is one, whichever system's it is.
    Loader,
    Static,
}

impl Elf {
    pub fn read(file: File) -> Option<Self> {
        let data = ReadCache::new(file);
        Self::parse::<FileHeader64<_>>(&data).or_else(|| Self::parse::<FileHeader32<_>>(&data))
    }

    fn parse<H: FileHeader<Endian = Endianness>>(data: &ReadCache<File>) -> Option<Self> {
        let header = H::parse(data).ok()?;
        let endian = header.endian().ok()?;
        let segments = header.program_headers(endian, data).ok()?;
        let loader = (segments.iter()).find_map(|it| it.interpreter(endian, data).ok()?);
        let dynamic = (segments.iter()).find_map(|it| it.dynamic(endian, data).ok()?);
        // Only this flag tells a position-independent program from a shared object.
        let is_pie = dynamic.into_iter().flatten().any(|entry| {
            let flags: u64 = entry.d_val(endian).into();
            entry.tag32(endian) == Some(DT_FLAGS_1) && flags & u64::from(DF_1_PIE) != 0
        });
        Some(Self {
            architecture: (header.e_machine(endian), endian, header.is_type_64()),
            linking: match loader {
                Some(name) => Linking::Dynamic(OsStr::from_bytes(name).into()),
                None if header.e_type(endian) == ET_DYN && !is_pie => Linking::Loader,
                None => Linking::Static,
            },
        })
    }
}
