//! Finding a program by its name.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::{env, io};

use nix::unistd::{AccessFlags, eaccess};

/// Where `execvp` looks when `PATH` is not set.
const DEFAULT_PATH: &str = "/bin:/usr/bin";

/// The file that `execvp` would run for `name`, or the error that it would give.
pub fn locate(name: &OsStr) -> io::Result<PathBuf> {
    if name.as_bytes().contains(&b'/') {
        return executable(name.into());
    }
    let folders = env::var_os("PATH").unwrap_or_else(|| DEFAULT_PATH.into());
    let mut failure = io::Error::new(io::ErrorKind::NotFound, "not found in PATH");
    for folder in env::split_paths(&folders) {
        // An empty entry is the current folder.
        let candidate = Path::new(".").join(folder).join(name);
        if candidate.is_file() {
            match executable(candidate) {
                Ok(path) => return Ok(path),
                Err(error) => failure = error,
            }
        }
    }
    Err(failure)
}

fn executable(path: PathBuf) -> io::Result<PathBuf> {
    eaccess(&path, AccessFlags::X_OK)?;
    if path.is_dir() {
        return Err(io::ErrorKind::IsADirectory.into());
    }
    Ok(path)
}
