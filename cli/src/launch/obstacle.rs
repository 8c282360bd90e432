//! Why `LD_PRELOAD` would have no effect on a program.
//!
//! Only what is certain counts: a file that cannot be read or understood is left for the kernel
//! to judge.

use std::ffi::OsStr;
use std::fs::File;
use std::io::Read;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::{fmt, ptr};

use nix::sys::prctl;
use nix::sys::statvfs::{FsFlags, statvfs};
use nix::unistd::{getgid, getuid};

use super::elf::{Elf, Linking};
use super::locate::locate;

/// The kernel follows this many `#!` lines, and reads this much of each.
const MAX_INTERPRETERS: usize = 5;
const MAX_SHEBANG: u64 = 256;

pub enum Obstacle {
    Static,
    Foreign,
    Musl,
    Setuid,
    Setgid,
    Capabilities,
}

/// Reads on from "the program …".
impl fmt::Display for Obstacle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Static => "is statically linked, so nothing reads LD_PRELOAD",
            Self::Foreign => "is built for a foreign architecture",
            Self::Musl => "is linked with musl, and the drop-in needs glibc",
            Self::Setuid => "is setuid, so the loader ignores LD_PRELOAD",
            Self::Setgid => "is setgid, so the loader ignores LD_PRELOAD",
            Self::Capabilities => "has file capabilities, so the loader ignores LD_PRELOAD",
        })
    }
}

/// The obstacle, and the file that has it: `program`, or the interpreter that will run it.
pub fn find(program: &Path) -> Option<(PathBuf, Obstacle)> {
    let mut file = program.to_owned();
    for _ in 0..=MAX_INTERPRETERS {
        match interpreter(&file) {
            Some(next) => file = next,
            None => {
                let obstacle = linking(&file).or_else(|| privilege(&file))?;
                return Some((file, obstacle));
            }
        }
    }
    None
}

/// Opens only a regular file: opening a pipe would block.
fn open(path: &Path) -> Option<File> {
    path.is_file().then(|| File::open(path).ok())?
}

/// The program that a script's `#!` line names, looking through `env`.
fn interpreter(script: &Path) -> Option<PathBuf> {
    let mut start = Vec::new();
    let mut file = open(script)?.take(MAX_SHEBANG);
    file.read_to_end(&mut start).ok()?;
    let line = start.strip_prefix(b"#!")?.split(|&b| b == b'\n').next()?;
    let mut words = line
        .split(u8::is_ascii_whitespace)
        .filter(|word| !word.is_empty());
    let first = Path::new(OsStr::from_bytes(words.next()?));
    let behind_env = words
        .find(|word| *word != b"-S" && !word.contains(&b'='))
        .filter(|_| first.ends_with("env"))
        .and_then(|name| locate(OsStr::from_bytes(name)).ok());
    Some(behind_env.unwrap_or_else(|| first.to_owned()))
}

fn linking(path: &Path) -> Option<Obstacle> {
    let theirs = Elf::read(open(path)?)?;
    let ours = Elf::read(open(Path::new("/proc/self/exe"))?)?;
    if theirs.architecture != ours.architecture {
        return Some(Obstacle::Foreign);
    }
    let loader = match &theirs.linking {
        Linking::Static => return Some(Obstacle::Static),
        Linking::Dynamic(loader) => loader,
        // A loader reads LD_PRELOAD when it is run by name, too.
        Linking::Loader => path,
    };
    let name = loader.file_name()?.as_bytes();
    name.starts_with(b"ld-musl").then_some(Obstacle::Musl)
}

/// Whether executing `path` raises this user's privileges, which puts the loader in secure mode.
/// A setuid program that the user owns raises nothing.
fn privilege(path: &Path) -> Option<Obstacle> {
    if statvfs(path).ok()?.flags().contains(FsFlags::ST_NOSUID) {
        return None;
    }
    let file = path.metadata().ok()?;
    let ids_may_change = prctl::get_no_new_privs() != Ok(true);
    let honoured = |bits| ids_may_change && file.mode() & bits == bits;
    if honoured(libc::S_ISUID) && file.uid() != getuid().as_raw() {
        Some(Obstacle::Setuid)
    } else if honoured(libc::S_ISGID | libc::S_IXGRP) && file.gid() != getgid().as_raw() {
        Some(Obstacle::Setgid)
    } else if !getuid().is_root() && has_capabilities(&open(path)?) {
        Some(Obstacle::Capabilities)
    } else {
        None
    }
}

fn has_capabilities(file: &File) -> bool {
    let name = c"security.capability";
    // SAFETY: the name is a C string, and a size of 0 asks for the length and writes nothing.
    unsafe { libc::fgetxattr(file.as_raw_fd(), name.as_ptr(), ptr::null_mut(), 0) > 0 }
}
