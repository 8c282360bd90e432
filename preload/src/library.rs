//! What a loaded library defines, read from its dynamic symbol table. See `elf(5)`.
//!
//! `dlsym` would not do. It allocates when it fails, finds only the first definition, and passes
//! over a name that has no default version, such as `__pthread_mutex_lock`.

use core::iter::successors;
use core::mem::transmute;
use core::{ptr, slice};

use libc::Elf64_Sym;

use crate::link_map::{self, DT_STRTAB, LinkMap};
use crate::text;

// From <elf.h>.
const DT_HASH: usize = 4;
const DT_SYMTAB: usize = 6;
const DT_STRSZ: usize = 10;
const DT_GNU_HASH: usize = 0x6fff_fef5;
const DT_VERSYM: usize = 0x6fff_fff0;
const DT_VERDEF: usize = 0x6fff_fffc;
const SHN_UNDEF: u16 = 0;
const STT_GNU_IFUNC: u8 = 10;
const VERSION_HIDDEN: u16 = 0x8000;

/// `Elf64_Verdef`.
#[repr(C)]
struct Version {
    revision: u16,
    flags: u16,
    number: u16,
    names: u16,
    sysv_hash: u32,
    to_names: u32,
    to_next: u32,
}

/// On x86-64, `pthread_cond_*` of this version are for a condition variable of another layout.
const OLD_COND: Name = Name::new("GLIBC_2.2.5");

/// The libraries behind the drop-in, in the search order. The last is libc.
pub fn behind() -> impl Iterator<Item = Library> {
    link_map::behind().map(Library::new)
}

/// A symbol's name, hashed in advance.
#[derive(Clone, Copy)]
pub struct Name {
    pub text: &'static [u8],
    pub gnu_hash: u32,
}

impl Name {
    pub const fn new(text: &'static str) -> Self {
        let (text, mut gnu_hash, mut index) = (text.as_bytes(), 5381_u32, 0);
        while index < text.len() {
            gnu_hash = gnu_hash.wrapping_mul(33).wrapping_add(text[index] as u32);
            index += 1;
        }
        Self { text, gnu_hash }
    }

    fn sysv_hash(self) -> u32 {
        self.text.iter().fold(0, |hash: u32, &byte| {
            let hash = (hash << 4).wrapping_add(byte.into());
            (hash ^ (hash >> 24 & 0xf0)) & 0x0fff_ffff
        })
    }
}

/// A loaded library's tables, which the loader has relied on already. The last three may be null.
#[derive(Clone, Copy)]
pub struct Library {
    pub map: &'static LinkMap,
    strings: *const u8,
    symbols: *const Elf64_Sym,
    versions: *const u16,
    gnu_hash: *const u32,
    sysv_hash: *const u32,
}

impl Library {
    fn new(map: &'static LinkMap) -> Self {
        Self {
            map,
            strings: map.table(DT_STRTAB),
            symbols: map.table(DT_SYMTAB),
            versions: map.table(DT_VERSYM),
            gnu_hash: map.table(DT_GNU_HASH),
            sysv_hash: map.table(DT_HASH),
        }
    }

    /// Whether `wanted` is among the names of its symbols and versions.
    pub fn mentions(&self, wanted: &[u8]) -> bool {
        let size = self.map.value(DT_STRSZ).unwrap_or(0);
        // SAFETY: every library has that table, and it is of that size.
        let strings = unsafe { slice::from_raw_parts(self.strings, size) };
        strings
            .split(|&byte| byte == 0)
            .any(|name| text::same(name, wanted))
    }

    /// Its definition of `name`: the default version, or else the latest.
    ///
    /// There is none if it also imports another version of the name. That import is bound to the
    /// drop-in, so a call that was passed to the library would come back for ever.
    pub fn definition(&self, name: Name) -> Option<&'static Elf64_Sym> {
        let is_named = |&index: &usize| self.has_name(index, name);
        let is_old = |&index: &usize| {
            text::after(name.text, b"pthread_cond_").is_some() && self.has_version(index, OLD_COND)
        };
        // An import comes first, then the default.
        let rank = |&index: &usize| (self.is_import(index), self.version(index) ^ VERSION_HIDDEN);
        let best = |symbols: &mut dyn Iterator<Item = usize>| {
            (symbols.filter(is_named).filter(|index| !is_old(index))).max_by_key(rank)
        };
        let index = match self.gnu_hash.is_null() {
            false => best(&mut self.gnu_candidates(name)?),
            true => best(&mut self.sysv_candidates(name)?),
        }?;
        (!self.is_import(index)).then(|| self.symbol(index))
    }

    /// The address of its function `name`.
    pub fn function(&self, name: Name) -> Option<usize> {
        let symbol = self.definition(name)?;
        let address = self.map.bias.wrapping_add(symbol.st_value as usize);
        if symbol.st_info & 0xf != STT_GNU_IFUNC {
            return Some(address);
        }
        // SAFETY: such a symbol is a function that returns the real one's address. It may take the
        // processor's capabilities, and zero claims none.
        let resolve: extern "C" fn(u64) -> usize = unsafe { transmute(address) };
        Some(resolve(0))
    }

    fn symbol(&self, index: usize) -> &'static Elf64_Sym {
        // SAFETY: every index comes from a hash table.
        unsafe { &*self.symbols.add(index) }
    }

    fn is_import(&self, index: usize) -> bool {
        self.symbol(index).st_shndx == SHN_UNDEF
    }

    fn has_name(&self, index: usize, name: Name) -> bool {
        let start = self.symbol(index).st_name as usize;
        // SAFETY: that is the place of a C string, which lasts as long as the library.
        let own = unsafe { text::at(self.strings.add(start).cast()) };
        text::same(own, name.text)
    }

    fn version(&self, index: usize) -> u16 {
        match self.versions.is_null() {
            true => 0,
            // SAFETY: the table has an entry for each symbol.
            false => unsafe { *self.versions.add(index) },
        }
    }

    fn has_version(&self, index: usize, name: Name) -> bool {
        // SAFETY: each of a library's versions gives the distance to the next, or 0.
        let mut versions = unsafe {
            successors(self.map.table::<Version>(DT_VERDEF).as_ref(), |&it| {
                (it.to_next != 0).then(|| &*ptr::from_ref(it).byte_add(it.to_next as usize))
            })
        };
        let number = self.version(index) & !VERSION_HIDDEN;
        versions.any(|it| it.number == number && it.sysv_hash == name.sysv_hash())
    }

    /// The symbols that may be `name`: if any has its hash, those and the imports, which have none.
    /// The table is a header, a Bloom filter, the first symbol of each bucket, and each symbol's
    /// hash, whose lowest bit ends a bucket.
    fn gnu_candidates(&self, name: Name) -> Option<impl Iterator<Item = usize>> {
        let hash = name.gnu_hash as usize;
        // SAFETY: the caller has seen that there is a table, and its header gives these sizes.
        unsafe {
            let [buckets, skipped, words, _] =
                (*self.gnu_hash.cast::<[u32; 4]>()).map(|n| n as usize);
            let filter = self.gnu_hash.add(4).cast::<u64>();
            (*filter.add((hash / 64).checked_rem(words)?) >> (hash % 64) & 1 != 0).then_some(())?;
            let firsts = filter.add(words).cast::<u32>();
            let first = *firsts.add(hash.checked_rem(buckets)?) as usize;
            let hash_of = move |index: usize| *firsts.add(buckets + index - skipped) as usize;
            let next = move |&index: &usize| (hash_of(index) & 1 == 0).then_some(index + 1);
            let bucket = successors((first != 0).then_some(first), next);
            let mut alike = bucket
                .filter(move |&index| hash_of(index) | 1 == hash | 1)
                .peekable();
            alike.peek()?;
            Some(alike.chain(1..skipped))
        }
    }

    /// The same from the older table: two sizes, the first symbol of each bucket, and each symbol's next.
    fn sysv_candidates(&self, name: Name) -> Option<impl Iterator<Item = usize>> {
        let table = (!self.sysv_hash.is_null()).then_some(self.sysv_hash)?;
        // SAFETY: the places below are in the header, below the number of buckets, or a symbol's.
        let word = move |place: usize| unsafe { *table.add(place) } as usize;
        let first = word(2 + (name.sysv_hash() as usize).checked_rem(word(0))?);
        let chain = successors(Some(first), move |index| Some(word(2 + word(0) + index)));
        Some(chain.take_while(|&index| index != 0))
    }
}
