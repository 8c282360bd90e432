//! Finding a program's wrappers before it starts, for a command that will not be there afterwards.

use std::collections::BTreeSet;
use std::fs::File;
use std::path::Path;
use std::process::{Command, Stdio};

use lockwork_records::wrappers::SANITIZER_SYMBOL;
use object::{Object, ReadCache};

use super::drop_in::DropIn;
use super::elf::{Elf, Linking};
use super::program::Program;
use super::wrappers::Wrappers;

/// The wrappers in the libraries that `program` is linked with, as far as they can be read.
pub fn wrappers(program: &Program, drop_in: &DropIn) -> Wrappers {
    let mut wrappers = Wrappers::default();
    let replaced = exports(drop_in.path()).unwrap_or_default();
    for library in libraries(program.path()).unwrap_or_default() {
        let defined = exports(library.as_ref()).unwrap_or_default();
        // A copy of the drop-in defines them all, as libc does.
        if !defined.contains(SANITIZER_SYMBOL) && !defined.is_superset(&replaced) {
            let wrapped = defined.intersection(&replaced);
            wrapped.for_each(|function| wrappers.add(function, &library));
        }
    }
    wrappers
}

/// Those before libc in the search order, according to the program's own loader.
fn libraries(program: &Path) -> Option<Vec<String>> {
    let Linking::Dynamic(loader) = Elf::read(File::open(program).ok()?)?.linking else {
        return None;
    };
    let mut list = Command::new(loader);
    list.arg("--list").arg(program.canonicalize().ok()?);
    let list = list.env_remove("LD_PRELOAD").stdin(Stdio::null()).output();
    let list = String::from_utf8(list.ok()?.stdout).ok()?;
    // A line is `NAME => PATH (ADDRESS)`, or `PATH (ADDRESS)` if the name is a path.
    let lines = list.lines().map(str::trim);
    let lines = lines.take_while(|line| !line.starts_with("libc.so.6 "));
    let paths = lines.filter_map(|line| line.rsplit_once(" (")?.0.rsplit(" => ").next());
    Some(paths.map(String::from).collect())
}

fn exports(library: &Path) -> Option<BTreeSet<String>> {
    let data = ReadCache::new(File::open(library).ok()?);
    let exports = object::File::parse(&data).ok()?.exports().ok()?;
    let names = exports.iter().map(|it| String::from_utf8_lossy(it.name()));
    Some(names.map(String::from).collect())
}
