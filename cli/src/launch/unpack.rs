//! Writing the embedded drop-in to a file that no other user can replace.
//!
//! The file outlives the command, since `run` becomes the program and its children may start at
//! any later time. It is named by its contents, so different builds never disturb each other.

use std::fs::{self, DirBuilder, Permissions};
use std::hash::{DefaultHasher, Hasher};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use nix::unistd::geteuid;
use tempfile::NamedTempFile;

use super::loadable::check_loadable;

const WRITABLE_BY_OTHERS: u32 = libc::S_IWGRP | libc::S_IWOTH;

/// The modes of the folders and of the file.
const PRIVATE: u32 = 0o700;
const PUBLIC: u32 = 0o755;

/// Returns the path of a file called `name` that holds `library`, in the first place that is safe.
pub fn unpack(name: &str, library: &[u8]) -> Result<PathBuf> {
    let mut refusals = String::new();
    for folder in folders() {
        match unpack_into(&folder, PRIVATE, name, library) {
            Ok(path) => return Ok(path),
            Err(why) => refusals += &format!("\n  {}: {why:#}", folder.display()),
        }
    }
    bail!("found no folder to unpack the drop-in into; set XDG_CACHE_HOME to one{refusals}")
}

/// Like [`unpack`], for a file that every user can read, if there is a safe place for one.
pub fn unpack_for_all(name: &str, library: &[u8]) -> Option<PathBuf> {
    let places = [std::env::temp_dir(), "/tmp".into()].into_iter();
    places
        .filter(|place| place.is_absolute() && is_readable_by_all(place))
        .map(|place| place.join(format!("lockwork-{}-public", geteuid())))
        .filter_map(|folder| unpack_into(&folder, PUBLIC, name, library).ok())
        .find(|path| is_readable_by_all(path))
}

pub fn is_readable_by_all(path: &Path) -> bool {
    path.ancestors().all(|part| {
        part.metadata().is_ok_and(|found| {
            let needed = if found.is_dir() {
                libc::S_IXOTH
            } else {
                libc::S_IROTH
            };
            found.mode() & needed != 0
        })
    })
}

fn folders() -> impl Iterator<Item = PathBuf> {
    let under = |variable, name: &str| Some(Path::new(&std::env::var_os(variable)?).join(name));
    let per_user = format!("lockwork-{}", geteuid());
    let folders = [
        under("XDG_CACHE_HOME", "lockwork"),
        under("HOME", ".cache/lockwork"),
        under("XDG_RUNTIME_DIR", "lockwork"),
        under("TMPDIR", &per_user),
        Some(Path::new("/tmp").join(&per_user)),
    ];
    folders.into_iter().flatten().filter(|f| f.is_absolute())
}

fn unpack_into(folder: &Path, mode: u32, name: &str, library: &[u8]) -> Result<PathBuf> {
    let mut hasher = DefaultHasher::new();
    hasher.write(library);
    let build = format!("{}-{:016x}", env!("CARGO_PKG_VERSION"), hasher.finish());
    let folder = own_folder(&own_folder(folder, mode)?.join(build), mode)?;

    let path = folder.join(name);
    if !fs::read(&path).is_ok_and(|present| present == library) {
        // A rename, so that a program starting at this moment sees all of the file or none.
        let mut file = NamedTempFile::new_in(&folder)?;
        file.write_all(library)?;
        fs::set_permissions(&file, Permissions::from_mode(mode))?;
        file.persist(&path)?;
    }
    Ok(path)
}

/// Makes sure of a folder that only this user can write, and returns its path without links.
fn own_folder(folder: &Path, mode: u32) -> Result<PathBuf> {
    // Judge what exists before adding to it: under sudo, HOME may be another user's.
    let existing = folder.ancestors().skip(1).find(|above| above.exists());
    let existing = existing.context("no part of the path exists")?;
    let mut path = existing.canonicalize()?;
    check_loadable(&path)?;
    path.ancestors().try_for_each(check_keeps_others_out)?;

    for name in folder.strip_prefix(existing)? {
        path.push(name);
        match DirBuilder::new().mode(mode).create(&path) {
            // The umask may have taken bits away.
            Ok(()) => fs::set_permissions(&path, Permissions::from_mode(mode))?,
            Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error.into()),
            Err(_) => {}
        }
        let found = path.symlink_metadata()?;
        ensure!(
            found.is_dir()
                && found.uid() == geteuid().as_raw()
                && found.mode() & WRITABLE_BY_OTHERS == 0,
            "{} is not a folder that only this user can write",
            path.display()
        );
    }
    Ok(path)
}

/// Fails if another user could rename or replace what we keep in `folder`.
fn check_keeps_others_out(folder: &Path) -> Result<()> {
    let found = folder.metadata()?;
    let owner_trusted = [0, geteuid().as_raw()].contains(&found.uid());
    let sticky = found.mode() & libc::S_ISVTX != 0;
    ensure!(
        owner_trusted && (sticky || found.mode() & WRITABLE_BY_OTHERS == 0),
        "other users can write to {}",
        folder.display()
    );
    Ok(())
}
