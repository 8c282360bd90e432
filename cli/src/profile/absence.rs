//! Why a process is not being recorded.

use std::{fmt, fs};

use lockwork_records::handover::{FOLDER_VARIABLE, KEY_VARIABLE, MEMORY_NAME};
use nix::errno::Errno;
use serde::{Serialize, Serializer};

use super::procfs;

const DROP_IN: &str = "liblockwork_preload.so";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reason {
    Static,
    Privileged,
    Environment,
    NotLoaded,
    /// It has the drop-in and no records. So has every process, for a moment.
    Silent,
    Failed(Errno),
}

/// Reads on from "a process that …", for one or many.
impl fmt::Display for Reason {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(match self {
            Self::Static => "ran a statically linked program",
            Self::Privileged => {
                "ran a setuid or otherwise privileged program, which ignores LD_PRELOAD"
            }
            Self::Environment => {
                "lost LD_PRELOAD or the LOCKWORK_PROFILE variables from the environment"
            }
            Self::NotLoaded => "could not load the drop-in, for lack of access or a 64-bit glibc",
            Self::Silent => "loaded the drop-in, but could not hand over records",
            Self::Failed(Errno::EFBIG) => {
                "could not set up records, because of the limit on file size"
            }
            Self::Failed(Errno::ENOMEM) => "could not set up records, for lack of address space",
            Self::Failed(errno) => return write!(out, "could not set up records ({errno})"),
        })
    }
}

impl Serialize for Reason {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_str(self)
    }
}

#[derive(Clone, Serialize)]
pub struct Unrecorded {
    pub pid: u32,
    pub command: Vec<String>,
    pub reason: Reason,
}

/// `Ok` if the process is being recorded; `None` if there is no telling now.
pub fn examine(pid: u32) -> Option<Result<(), Reason>> {
    let folder = procfs::folder(pid);
    let read = |name| fs::read(folder.join(name));
    // The arguments appear when `exec` is over.
    read("cmdline").ok().filter(|line| !line.is_empty())?;
    let Ok(maps) = read("maps") else {
        let differ = |field| matches!(procfs::status(pid, field)[..], [real, now, saved, _] if [now, saved] != [real; 2]);
        return (differ("Uid") || differ("Gid")).then_some(Err(Reason::Privileged));
    };
    let maps = String::from_utf8_lossy(&maps);
    if maps.contains(&*MEMORY_NAME.to_string_lossy()) {
        return Some(Ok(()));
    }
    let environment = procfs::arguments(&read("environ").ok()?);
    let value =
        |name| (environment.iter()).find_map(|entry| entry.strip_prefix(name)?.strip_prefix('='));
    let has_variables = value("LD_PRELOAD").is_some_and(|list| list.contains(DROP_IN))
        && value(FOLDER_VARIABLE).and(value(KEY_VARIABLE)).is_some();
    let vector = read("auxv").ok()?;
    let secure = [libc::AT_SECURE, 1].map(u64::to_ne_bytes);
    // A process that is ending has lost its memory, and each of those files is then empty.
    read("cmdline").ok().filter(|line| !line.is_empty())?;

    Some(Err(if !maps.contains(".so") {
        Reason::Static
    } else if vector
        .chunks(16)
        .any(|entry| entry == secure.as_flattened())
    {
        Reason::Privileged
    } else if !has_variables {
        Reason::Environment
    } else if maps.contains(DROP_IN) {
        Reason::Silent
    } else if maps.contains("/libc.so") || maps.contains("/ld-musl") {
        // The loader maps what is preloaded first.
        Reason::NotLoaded
    } else {
        return None;
    }))
}
