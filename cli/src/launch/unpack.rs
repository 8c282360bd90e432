//! Writing the embedded drop-in to a file that no other user can replace.
//!
//! The file outlives the command, since `run` becomes the program and its children may start at
//! any later time. It is named by its contents, so different builds never disturb each other.

use std::fs::{self, DirBuilder};
use std::hash::{DefaultHasher, Hasher};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use nix::unistd::geteuid;
use tempfile::NamedTempFile;

use super::drop_in::{FILE_NAME, check_loadable};

const WRITABLE_BY_OTHERS: u32 = libc::S_IWGRP | libc::S_IWOTH;

/// Returns the path of a file that holds `library`, in the first place that is safe.
pub fn unpack(library: &[u8]) -> Result<PathBuf> {
    let mut refusals = String::new();
    for folder in folders() {
        match unpack_into(&folder, library) {
            Ok(path) => return Ok(path),
            Err(why) => refusals += &format!("\n  {}: {why:#}", folder.display()),
        }
    }
    bail!("found no folder to unpack the drop-in into; set XDG_CACHE_HOME to one{refusals}")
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

fn unpack_into(folder: &Path, library: &[u8]) -> Result<PathBuf> {
    let mut hasher = DefaultHasher::new();
    hasher.write(library);
    let build = format!("{}-{:016x}", env!("CARGO_PKG_VERSION"), hasher.finish());
    let folder = private_folder(&private_folder(folder)?.join(build))?;

    let path = folder.join(FILE_NAME);
    if !fs::read(&path).is_ok_and(|present| present == library) {
        // A rename, so that a program starting at this moment sees all of the file or none.
        let mut file = NamedTempFile::new_in(&folder)?;
        file.write_all(library)?;
        file.persist(&path)?;
    }
    Ok(path)
}

/// Makes sure of a folder that only this user can write, and returns its path without links.
fn private_folder(folder: &Path) -> Result<PathBuf> {
    // Judge what exists before adding to it: under sudo, HOME may be another user's.
    let existing = folder.ancestors().skip(1).find(|above| above.exists());
    let existing = existing.context("no part of the path exists")?;
    let mut path = existing.canonicalize()?;
    check_loadable(&path)?;
    path.ancestors().try_for_each(check_keeps_others_out)?;

    for name in folder.strip_prefix(existing)? {
        path.push(name);
        match DirBuilder::new().mode(0o700).create(&path) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error.into()),
            _ => {}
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
