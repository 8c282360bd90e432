//! Turning addresses into places, which the command can look up in files.

use core::sync::atomic::Ordering::Relaxed;

use lockwork_records::{FileStart, Id, MODULES, Module, NONE, Place, fingerprint, hash};

use crate::me::Me;
use crate::modules::Loaded;
use crate::os;

impl Me {
    #[inline]
    pub fn module_at(self, address: usize) -> Option<Loaded> {
        self.recorder().settings.loader.containing(address)
    }

    /// The place of any address. One outside every module stays as it is.
    pub fn place_of(self, address: usize) -> Place {
        match self.module_at(address) {
            Some(module) => place_in(&module, self.module_id(&module), address),
            None => Place::new(NONE, address as u64),
        }
    }

    /// The module's row. The key covers the name, since `dlopen` reuses the addresses of a
    /// library that has been closed.
    pub fn module_id(self, module: &Loaded) -> Id {
        let (words, rest) = module.name().as_chunks();
        let words = words.iter().copied().map(u64::from_ne_bytes);
        let rest = rest
            .iter()
            .fold(0, |word, &byte| word << 8 | u64::from(byte));
        let numbers = [
            module.addresses.start,
            module.addresses.end,
            module.unwind_table,
        ];
        let key = hash(
            words
                .chain([rest])
                .chain(numbers.map(|number| number as u64)),
        );
        let (index, arena) = (&self.recorder().modules, &self.records().modules);
        let row = index.intern(arena, key, MODULES, |row| describe(module, row));
        row.map_or(NONE, |row| row.id())
    }
}

/// The place of `address`, given its module and that one's `id`.
#[inline]
pub fn place_in(module: &Loaded, id: Id, address: usize) -> Place {
    let bias = if id == NONE { 0 } else { module.bias };
    Place::new(id, address.wrapping_sub(bias) as u64)
}

/// Notes enough for the command to find the file, and to notice if it has been replaced.
#[cold]
fn describe(module: &Loaded, row: &Module) {
    row.start.store(module.addresses.start as u64, Relaxed);
    row.end.store(module.addresses.end as u64, Relaxed);
    row.bias.store(module.bias as u64, Relaxed);
    (row.name.iter().zip(module.name())).for_each(|(to, &from)| to.store(from, Relaxed));
    let inside = match module.name() {
        // glibc may describe the program a segment at a time. Its headers are in its first page.
        // SAFETY: it only reads the auxiliary vector.
        [] => os::keeping_errno(|| unsafe { libc::getauxval(libc::AT_PHDR) }) as usize,
        _ => module.addresses.start,
    };
    let start = inside & !4095;
    if os::is_readable(start) {
        // SAFETY: the bytes lie in one page, which is readable while the module stays loaded.
        row.fingerprint.store(
            fingerprint(unsafe { &*(start as *const FileStart) }),
            Relaxed,
        );
    }
}
