//! The symbols and debug information of one program or library.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use addr2line::Loader;
use lockwork_records::{FileStart, fingerprint};
use memmap2::Mmap;
use object::{Object, ObjectSection, ObjectSymbol, SymbolKind};

use super::records::ModuleFile;

/// Where distributions install the debug information that they strip.
const DEBUG_FOLDER: &str = "/usr/lib/debug";

pub struct ObjectFile {
    /// By address.
    symbols: Vec<Symbol>,
    pub dwarf: Option<Loader>,
}

pub struct Symbol {
    pub address: u64,
    size: u64,
    pub name: String,
}

impl ObjectFile {
    /// `None` unless the file is still the one that was loaded: wrong names are worse than none.
    /// The process may have been working, or rooted, in any of `folders` when it loaded it.
    pub fn open(module: &ModuleFile, folders: &BTreeSet<PathBuf>) -> Option<Self> {
        let name = module.name.strip_prefix("/").unwrap_or(&module.name);
        let elsewhere = folders.iter().flat_map(|folder| {
            [name, module.path.strip_prefix("/").unwrap_or(name)].map(|rest| folder.join(rest))
        });
        let path = match module.fingerprint {
            0 => module.path.clone(),
            wanted => ([module.path.clone()].into_iter().chain(elsewhere))
                .find(|path| fingerprint_of(path) == Some(wanted))?,
        };
        let (mut symbols, debug_file) = with_object(&path, |object| {
            let mut symbols = symbols_of(object);
            symbols.extend(packed_symbols(object).into_iter().flatten());
            Some((symbols, find_debug_file(object, &path)))
        })?;
        let debug_path = debug_file.as_deref().unwrap_or(&path);
        let shared_part = with_object(debug_path, |object| {
            if debug_file.is_some() {
                symbols.extend(symbols_of(object));
            }
            // `dwz` moves what several files have in common to one more.
            let (name, _) = object.gnu_debugaltlink().ok()??;
            Some(debug_path.parent()?.join(path_of(name))).filter(|path| path.exists())
        });
        // Of several names for one thing, the last is used, and the shortest is the public one.
        symbols.sort_by_key(|symbol| (symbol.address, usize::MAX - symbol.name.len()));
        // Every stack ends in libc, and unpacking its lines takes longer than all the rest of a report.
        let is_libc = module.name.ends_with("libc.so.6");
        let dwarf = (!is_libc)
            .then(|| Loader::new_with_sup(debug_path, shared_part).ok())
            .flatten();
        Some(Self { symbols, dwarf })
    }

    /// The symbol that covers `address`. In a stripped file the nearest one usually does not.
    pub fn symbol(&self, address: u64) -> Option<&Symbol> {
        let after = self
            .symbols
            .partition_point(|symbol| symbol.address <= address);
        let covers = |symbol: &&Symbol| address - symbol.address < symbol.size;
        self.symbols[..after].last().filter(covers)
    }
}

/// Opens only a regular file: opening a pipe would block.
fn open(path: &Path) -> Option<File> {
    path.is_file().then(|| File::open(path).ok())?
}

fn fingerprint_of(path: &Path) -> Option<u64> {
    let mut start: FileStart = [0; _];
    open(path)?
        .chain(std::io::repeat(0))
        .read_exact(&mut start)
        .ok()?;
    Some(fingerprint(&start))
}

fn with_object<R>(path: &Path, read: impl FnOnce(&object::File) -> Option<R>) -> Option<R> {
    // SAFETY: as in any debugger, we trust that nobody truncates the file while it is read.
    let bytes = unsafe { Mmap::map(&open(path)?) }.ok()?;
    read(&object::File::parse(&*bytes).ok()?)
}

fn symbols_of(object: &object::File) -> Vec<Symbol> {
    let usable = |symbol: &object::Symbol| {
        let kind = matches!(symbol.kind(), SymbolKind::Text | SymbolKind::Data);
        kind && !symbol.is_undefined() && symbol.size() != 0
    };
    let copy = |symbol: object::Symbol| {
        // The symbol table may add a version.
        let name = symbol.name().ok()?.split('@').next()?.to_owned();
        Some(Symbol {
            address: symbol.address(),
            size: symbol.size(),
            name,
        })
    };
    let all = object.symbols().chain(object.dynamic_symbols());
    all.filter(usable).filter_map(copy).collect()
}

/// Fedora and its like strip a file but for `.gnu_debugdata`: a compressed file of local symbols.
fn packed_symbols(object: &object::File) -> Option<Vec<Symbol>> {
    let mut packed = object.section_by_name(".gnu_debugdata")?.data().ok()?;
    let mut bytes = Vec::new();
    lzma_rs::xz_decompress(&mut packed, &mut bytes).ok()?;
    Some(symbols_of(&object::File::parse(&*bytes).ok()?))
}

/// Looks where GDB does: by build id, then by the name in `.gnu_debuglink`.
fn find_debug_file(object: &object::File, path: &Path) -> Option<PathBuf> {
    if object.has_debug_symbols() {
        return None;
    }
    let build_id = object.build_id().ok().flatten();
    let mut candidates = Vec::new();
    if let Some([first, rest @ ..]) = build_id {
        let rest: String = rest.iter().map(|byte| format!("{byte:02x}")).collect();
        candidates.push(format!("{DEBUG_FOLDER}/.build-id/{first:02x}/{rest}.debug").into());
    }
    if let (Ok(Some((name, _))), Ok(path)) = (object.gnu_debuglink(), path.canonicalize()) {
        let folder = path.parent()?;
        let mirror = Path::new(DEBUG_FOLDER).join(folder.strip_prefix("/").ok()?);
        let folders = [folder.to_owned(), folder.join(".debug"), mirror];
        candidates.extend(folders.map(|folder| folder.join(path_of(name))));
    }
    candidates.into_iter().find(|candidate: &PathBuf| {
        let fits = |debug: &object::File| {
            Some(debug.has_debug_symbols() && debug.build_id().ok()? == build_id)
        };
        with_object(candidate, fits) == Some(true)
    })
}

fn path_of(bytes: &[u8]) -> &Path {
    Path::new(std::ffi::OsStr::from_bytes(bytes))
}
