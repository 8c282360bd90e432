//! Turning addresses into names.

use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use cpp_demangle::DemangleOptions;

use super::frame::{Frame, Stack};
use super::object_file::ObjectFile;
use super::records::{Address, Identity, ModuleFile};
use super::words::shortened;

/// Opens each file once, when an address in it is first needed, and looks each address up once.
#[derive(Default)]
pub struct Symbols {
    files: HashMap<Rc<ModuleFile>, Option<ObjectFile>>,
    folders: BTreeSet<PathBuf>,
    frames: HashMap<Address, Vec<Rc<Frame>>>,
}

impl Symbols {
    /// Adds to the folders from which a process may have loaded a library.
    pub fn search_also(&mut self, folders: BTreeSet<PathBuf>) {
        self.folders.extend(folders);
    }

    /// The frames of `return_addresses`, inlined ones included.
    pub fn stack(&mut self, return_addresses: &[Address]) -> Stack {
        let mut stack = Vec::new();
        // A call that was not a tail call leaves the drop-in's own address as the holder's.
        let is_drop_in = |module: &Rc<ModuleFile>| module.path.ends_with("liblockwork_preload.so");
        for address in return_addresses {
            if address.module.as_ref().is_some_and(is_drop_in) {
                continue;
            }
            if !self.frames.contains_key(address) {
                let frames = resolve(self.file(address), address)
                    .into_iter()
                    .map(Rc::new);
                self.frames.insert(address.clone(), frames.collect());
            }
            stack.extend_from_slice(&self.frames[address]);
        }
        Stack::new(stack)
    }

    /// The global variable at `address`, and how far into it that is.
    pub fn variable(&mut self, address: &Address) -> Option<String> {
        let symbol = self.file(address)?.symbol(address.offset)?;
        let name = demangle(&symbol.name);
        Some(match address.offset - symbol.address {
            0 => name,
            offset => format!("{name}+{offset:#x}"),
        })
    }

    /// A global's symbol, or else where the lock was first used.
    pub fn lock_name(&mut self, lock: &Identity) -> String {
        let global = lock.global.as_ref();
        if let Some(name) = global.and_then(|global| self.variable(global)) {
            return shortened(&name);
        }
        let place = global.map(|global| Frame::bare(global).to_string());
        let first_use = self.stack(&lock.first_use).site();
        match (place, first_use) {
            (None, None) => format!("{} at {:#x}", lock.kind.name(), lock.address),
            (None, Some(site)) => format!("first used in {site}"),
            (Some(place), None) => place,
            (Some(place), Some(site)) => format!("{place}, first used in {site}"),
        }
    }

    /// The files that were needed and could not be trusted.
    pub fn changed_files(&self) -> Vec<&Path> {
        // Some modules, such as the vDSO, never had a file.
        let changed = self.files.iter().filter(|(m, file)| {
            file.is_none() && m.fingerprint != 0 && !m.name.starts_with("linux-vdso.so.1")
        });
        let mut paths: Vec<_> = changed.map(|(module, _)| module.path.as_path()).collect();
        paths.sort();
        paths
    }

    fn file(&mut self, address: &Address) -> Option<&ObjectFile> {
        let entry = self.files.entry(address.module.clone()?);
        entry
            .or_insert_with_key(|module| ObjectFile::open(module, &self.folders))
            .as_ref()
    }
}

/// The frames of one return address, innermost first: there is always one.
fn resolve(file: Option<&ObjectFile>, address: &Address) -> Vec<Frame> {
    // The call is the instruction before, and the next one may belong to another line.
    let call = address.offset.saturating_sub(1);
    let mut frames = Vec::new();
    if let Some(mut found) = file.and_then(|file| file.dwarf.as_ref()?.find_frames(call).ok()) {
        while let Ok(Some(frame)) = found.next() {
            let name = frame
                .function
                .as_ref()
                .and_then(|name| name.raw_name().ok());
            let location = frame.location.as_ref();
            frames.push(Frame {
                function: name.map(|name| demangle(&name)),
                file: location.and_then(|at| at.file).map(str::to_owned),
                line: location.and_then(|at| at.line),
                inlined: true,
                ..Frame::bare(address)
            });
        }
    }
    let mut outer = frames.pop().unwrap_or_else(|| Frame::bare(address));
    outer.inlined = false;
    // DWARF leaves the scope out of the name of a C++ function with internal linkage.
    if let Some(symbol) = file.and_then(|file| file.symbol(call)) {
        let is_qualified = |name: &String| name.contains("::") && !name.contains('<');
        let adds_scope = symbol.name.starts_with("_Z") && !outer.function.iter().any(is_qualified);
        if outer.function.is_none() || adds_scope {
            outer.function = Some(demangle(&symbol.name));
        }
    }
    frames.push(outer);
    frames
}

/// A readable name, without the parameters and return type that would fill the screen.
fn demangle(name: &str) -> String {
    if let Ok(rust) = rustc_demangle::try_demangle(name) {
        // Rust's older scheme is a subset of C++'s, and means the same but for the hash.
        return format!("{rust:#}").replace("_GLOBAL__N_1", "(anonymous namespace)");
    }
    // The compiler's copies of a function end in `.cold`, `.isra.0` and the like.
    let original = name.split('.').next().filter(|_| name.starts_with("_Z"));
    let options = DemangleOptions::new().no_params().no_return_type();
    let symbol = original.and_then(|name| cpp_demangle::Symbol::new(name).ok());
    (symbol.and_then(|symbol| symbol.demangle(&options).ok())).unwrap_or_else(|| name.to_owned())
}

#[cfg(test)]
mod tests {
    use super::demangle;

    #[test]
    fn names_are_demangled_without_their_types() {
        assert_eq!(
            demangle("_ZN4bank6Ledger4postEi.cold"),
            "bank::Ledger::post"
        );
        assert_eq!(
            demangle("_ZN12_GLOBAL__N_14lockE"),
            "(anonymous namespace)::lock"
        );
        assert_eq!(demangle("_Z4takeIiEvT_"), "take<int>");
        assert_eq!(
            demangle("_ZN4core3fmt5write17h0123456789abcdefE"),
            "core::fmt::write"
        );
        // These are also the codes of types.
        assert_eq!(["m", "i"].map(demangle), ["m", "i"]);
    }
}
