//! What a shared object offers to the dynamic loader, and asks of it.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use object::elf::{
    R_AARCH64_TLS_TPREL, R_X86_64_TPOFF64, SHN_ABS, SHN_UNDEF, SHT_DYNSYM, STB_LOCAL,
};
use object::read::elf::{Dyn, ElfFile64, Sym};
use object::{Endianness, Object, RelocationFlags};

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Symbol {
    pub name: String,
    pub version: Option<String>,
}

pub fn exports(library: &Path) -> Result<BTreeSet<Symbol>> {
    // A version's own name is an absolute symbol.
    symbols(library, |section| ![SHN_UNDEF, SHN_ABS].contains(&section))
}

/// Weak ones too, since the loader insists on their versions all the same.
pub fn imports(library: &Path) -> Result<BTreeSet<Symbol>> {
    symbols(library, |section| section == SHN_UNDEF)
}

fn symbols(library: &Path, in_section: fn(u16) -> bool) -> Result<BTreeSet<Symbol>> {
    let bytes = &*fs::read(library)?;
    let elf = ElfFile64::<Endianness>::parse(bytes)?;
    let (endian, sections) = (elf.endian(), elf.elf_section_table());
    let table = sections.symbols(endian, bytes, SHT_DYNSYM)?;
    let versions = sections.versions(endian, bytes)?.unwrap_or_default();
    let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
    table
        .enumerate()
        .filter(|(_, it)| it.st_bind() != STB_LOCAL && in_section(it.st_shndx(endian)))
        .map(|(index, symbol)| {
            let version = versions.version(versions.version_index(endian, index))?;
            Ok(Symbol {
                name: text(table.symbol_name(endian, symbol)?),
                version: version.map(|version| text(version.name())),
            })
        })
        .collect()
}

/// The strings of the dynamic section's entries that have this tag.
pub fn dynamic_entries(library: &Path, tag: u32) -> Result<Vec<String>> {
    let bytes = &*fs::read(library)?;
    let elf = ElfFile64::<Endianness>::parse(bytes)?;
    let (endian, sections) = (elf.endian(), elf.elf_section_table());
    let (entries, strings) = (sections.dynamic(endian, bytes)?).context("no dynamic section")?;
    let strings = sections.strings(endian, bytes, strings)?;
    let tagged = entries.iter().filter(|it| it.tag32(endian) == Some(tag));
    tagged
        .map(|entry| Ok(String::from_utf8(entry.string(endian, strings)?.into())?))
        .collect()
}

/// Whether any thread-local variable must lie at a fixed distance from the thread pointer.
pub fn needs_static_tls(library: &Path) -> Result<bool> {
    let bytes = &*fs::read(library)?;
    let elf = ElfFile64::<Endianness>::parse(bytes)?;
    let fixed =
        [R_X86_64_TPOFF64, R_AARCH64_TLS_TPREL].map(|r_type| RelocationFlags::Elf { r_type });
    let mut relocations = elf.dynamic_relocations().context("no relocations")?;
    Ok(relocations.any(|(_, relocation)| fixed.contains(&relocation.flags())))
}
