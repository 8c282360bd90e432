//! The program's wrappers: a library behind the drop-in that defines one of its exports, as a fiber
//! runtime or libfaketime does, expects to be called.

use lockwork_records::wrappers::SANITIZER_SYMBOL;

use crate::library::{self, Library, Name};
use crate::next::NAMES;

/// A symbol version that only a copy of the drop-in has: see `../versions.rs`.
const OWN_VERSION: &[u8] = b"LOCKWORK_PRIVATE";

pub struct Wrapper {
    pub function: &'static [u8],
    pub library: &'static [u8],
}

/// It goes on past a sanitizer, whose own wrappers forward to whatever is behind them.
pub fn all() -> impl Iterator<Item = Wrapper> {
    let libraries = library::behind().filter(|library| !library.map.is_libc());
    libraries.filter(is_a_wrapper).flat_map(definitions)
}

fn is_a_wrapper(library: &Library) -> bool {
    definitions(*library).next().is_some()
        && library.definition(Name::new(SANITIZER_SYMBOL)).is_none()
        && !library.mentions(OWN_VERSION)
}

fn definitions(library: Library) -> impl Iterator<Item = Wrapper> {
    let defined = (NAMES.iter()).filter(move |&&name| library.definition(name).is_some());
    defined.map(move |name| Wrapper {
        function: name.text,
        library: library.map.path(),
    })
}
