//! Finding the drop-in, and putting a program under it.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::Result;
use lockwork::Wait;
use nix::unistd::geteuid;
use object::{Object, ObjectSection};

use super::choice::{LOCK_VARIABLE, Lock, RWLOCK_VARIABLE, RwLock, WAIT_VARIABLE};
use super::loadable::{SEPARATORS, check_loadable};
use super::program::Program;
use super::unpack::{is_readable_by_all, unpack, unpack_for_all};

const FILE_NAME: &str = "liblockwork_preload.so";

/// The copy that `build.rs` made, which lets the command work with no other file.
const EMBEDDED: &[u8] = include_bytes!(env!("LOCKWORK_EMBEDDED_DROP_IN"));

/// AddressSanitizer refuses to start behind another library, in case that one replaces `malloc`.
/// The drop-in does not. Preloading the sanitizer instead would force it on every child.
const ASAN_VARIABLE: &str = "ASAN_OPTIONS";
const ASAN_MAY_COME_SECOND: &str = "verify_asan_link_order=0";

/// A drop-in built from the same sources as this command, at a path that the loader can use.
pub struct DropIn {
    path: PathBuf,
}

impl DropIn {
    /// The drop-in that was built or installed with the command, or else the embedded one.
    pub fn find() -> Result<Self> {
        let path = installed().map_or_else(|| unpack(FILE_NAME, EMBEDDED), Ok)?;
        Ok(Self { path })
    }

    /// Like [`Self::find`], but for root it prefers a copy that a process can still load after it
    /// has become another user.
    pub fn find_for_any_user() -> Result<Self> {
        let for_all = || {
            let installed = installed().filter(|path| is_readable_by_all(path));
            installed.or_else(|| unpack_for_all(FILE_NAME, EMBEDDED))
        };
        match geteuid().is_root().then(for_all).flatten() {
            Some(path) => Ok(Self { path }),
            None => Self::find(),
        }
    }

    /// An absolute path, so that children find it after `chdir`.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The command that starts `program` with its mutexes on `lock`.
    pub fn command(&self, program: &Program, lock: Lock, wait: Wait) -> Command {
        let mut command = program.command();
        command.env("LD_PRELOAD", self.preload_list());
        command.env(ASAN_VARIABLE, asan_options());
        choose(&mut command, lock, wait);
        command
    }

    /// The command that starts `program` with no drop-in, which is what a swap has to beat.
    pub fn control(program: &Program) -> Command {
        let mut command = program.command();
        match other_preloads() {
            others if others.is_empty() => command.env_remove("LD_PRELOAD"),
            others => command.env("LD_PRELOAD", others),
        };
        choose(&mut command, Lock::Pthread, Wait::Default);
        command.env(RWLOCK_VARIABLE, RwLock::Pthread.name());
        command
    }

    /// The value for `LD_PRELOAD`. We go last, so that a sanitizer or a tracer that wraps
    /// pthread's calls forwards them to us.
    pub fn preload_list(&self) -> OsString {
        let mut list = other_preloads();
        if !list.is_empty() {
            list.push(":");
        }
        list.push(self.path());
        list
    }
}

fn choose(command: &mut Command, lock: Lock, wait: Wait) {
    command.env(LOCK_VARIABLE, lock.name());
    match wait {
        Wait::Default => command.env_remove(WAIT_VARIABLE),
        _ => command.env(WAIT_VARIABLE, wait.name()),
    };
}

/// Ours, and then the user's, which override it.
fn asan_options() -> OsString {
    let theirs = env::var_os(ASAN_VARIABLE).unwrap_or_default();
    let ours = ASAN_MAY_COME_SECOND.as_bytes();
    let theirs = theirs.as_bytes();
    OsString::from_vec(match theirs {
        [] => ours.into(),
        _ if theirs.starts_with(ours) => theirs.into(),
        _ => [ours, theirs].join(&b':'),
    })
}

/// The user's `LD_PRELOAD` without any drop-in, which would otherwise take our calls.
fn other_preloads() -> OsString {
    let list = env::var_os("LD_PRELOAD").unwrap_or_default();
    let is_ours = |entry: &[u8]| Path::new(OsStr::from_bytes(entry)).ends_with(FILE_NAME);
    let entries = list.as_bytes().split(|byte| SEPARATORS.contains(byte));
    let others: Vec<_> = entries.filter(|e| !e.is_empty() && !is_ours(e)).collect();
    OsString::from_vec(others.join(&b':'))
}

/// Looks beside the command, as in a build, and in its prefix's library folders.
fn installed() -> Option<PathBuf> {
    let command = env::current_exe().ok()?;
    let bin = command.parent()?;
    let prefix = bin.parent().unwrap_or(bin);
    let multiarch = format!("lib/{}-linux-gnu", env::consts::ARCH);
    let libraries = ["lib", "lib64", &multiarch].map(|folder| prefix.join(folder));

    // A command copied to /tmp must not load what another user leaves beside it.
    let owners = [0, geteuid().as_raw(), command.metadata().ok()?.uid()];
    let trusted = |path: &Path| {
        path.symlink_metadata()
            .is_ok_and(|file| owners.contains(&file.uid()))
    };
    std::iter::once(bin.to_owned())
        .chain(libraries)
        .filter(|folder| check_loadable(folder).is_ok())
        .map(|folder| folder.join(FILE_NAME))
        .find(|path| trusted(path) && fs::read(path).is_ok_and(|bytes| matches_ours(&bytes)))
}

/// The command and the drop-in share the list of kinds and the layout of the profiler's records,
/// so a drop-in left over from another build will not do.
fn matches_ours(library: &[u8]) -> bool {
    fn identity(library: &[u8]) -> Option<(object::Architecture, &[u8])> {
        let elf = object::File::parse(library).ok()?;
        let stamp = elf.section_by_name(".lockwork_stamp")?;
        Some((elf.architecture(), stamp.data().ok()?))
    }
    identity(library).is_some_and(|theirs| Some(theirs) == identity(EMBEDDED))
}
