//! Pins what compiled programs depend on. The files in `abi/` may gain lines; a line that changes
//! or goes breaks programs that are already built.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};
use lockwork_c_tests::platform::{self, DROP_IN, LIBRARY, Language, run_tool};
use lockwork_c_tests::watchdog;
use object::elf::{DT_NEEDED, DT_SONAME};
use object::read::elf::{Dyn, ElfFile64};
use object::{Endianness, Object, ObjectSymbol};

fn pinned(name: &str) -> Result<String> {
    Ok(fs::read_to_string(platform::source("abi").join(name))?)
}

fn exports(library: &Path) -> Result<BTreeSet<String>> {
    let bytes = fs::read(library)?;
    let elf = ElfFile64::<Endianness>::parse(&*bytes)?;
    let defined = elf.dynamic_symbols().filter(ObjectSymbol::is_global);
    // A version's name is an absolute symbol, with no section.
    let defined = defined.filter(|symbol| symbol.section_index().is_some());
    defined.map(|symbol| Ok(symbol.name()?.into())).collect()
}

/// The strings of the dynamic section's entries that have this tag.
fn dynamic_entries(library: &str, tag: u32) -> Result<Vec<String>> {
    let bytes = fs::read(platform::built(library)?)?;
    let elf = ElfFile64::<Endianness>::parse(&*bytes)?;
    let (endian, sections) = (elf.endian(), elf.elf_section_table());
    let (entries, strings) = (sections.dynamic(endian, &*bytes)?).context("no dynamic section")?;
    let strings = sections.strings(endian, &*bytes, strings)?;
    let tagged = entries.iter().filter(|it| it.tag32(endian) == Some(tag));
    tagged
        .map(|entry| Ok(String::from_utf8(entry.string(endian, strings)?.into())?))
        .collect()
}

#[test]
fn exported_names() -> Result<()> {
    for (library, list) in [(LIBRARY, "library.txt"), (DROP_IN, "drop-in.txt")] {
        let expected: BTreeSet<_> = pinned(list)?.lines().map(String::from).collect();
        assert_eq!(exports(&platform::built(library)?)?, expected, "{library}");
    }
    Ok(())
}

/// A call that the drop-in missed would hand glibc an object in our format.
#[test]
fn the_drop_in_replaces_exactly_libcs_mutex_and_condition_calls() -> Result<()> {
    let libc = platform::system_library("libc.so.6").context("the compiler finds no libc")?;
    let mut calls = exports(&libc)?;
    calls.retain(|name| {
        let families = ["pthread_mutex_", "pthread_cond_", "mtx_", "cnd_"];
        let name = name.trim_start_matches('_');
        families.iter().any(|family| name.starts_with(family))
    });
    assert_eq!(exports(&platform::built(DROP_IN)?)?, calls);
    Ok(())
}

#[test]
fn soname() -> Result<()> {
    assert_eq!(dynamic_entries(LIBRARY, DT_SONAME)?, ["liblockwork.so.0"]);
    Ok(())
}

#[test]
fn only_libc_and_libgcc_are_needed() -> Result<()> {
    for library in [LIBRARY, DROP_IN] {
        for needed in dynamic_entries(library, DT_NEEDED)? {
            // The dynamic linker is part of glibc.
            let allowed = ["libc.so.", "libgcc_s.so.", "ld-linux-"];
            let is_allowed = allowed.iter().any(|prefix| needed.starts_with(prefix));
            assert!(is_allowed, "{library} needs {needed}");
        }
    }
    Ok(())
}

#[test]
fn stripped_libraries_fit_in_400_kib() -> Result<()> {
    let strip = run_tool(platform::compiler(Language::C).arg("-print-prog-name=strip"))?;
    for library in [LIBRARY, DROP_IN] {
        let stripped = platform::output(&format!("stripped-{library}"))?;
        let original = platform::built(library)?;
        run_tool(Command::new(&strip).arg(original).arg("-o").arg(&stripped))?;
        let size = stripped.metadata()?.len();
        assert!(size <= 400 * 1024, "{library} is {size} bytes");
    }
    Ok(())
}

#[test]
fn sizes_alignments_and_enum_values() -> Result<()> {
    let program = platform::build_program("abi", "programs/abi.c", Language::C, &[])?;
    let printed = watchdog::run(&mut platform::launch(&program, &[]))?.quiet_success()?;
    assert_eq!(printed, pinned("types.txt")?);
    Ok(())
}
