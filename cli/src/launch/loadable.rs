//! Which paths `LD_PRELOAD` can name.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use anyhow::{Result, ensure};
use nix::sys::statvfs::{FsFlags, statvfs};

/// The bytes at which the loader splits `LD_PRELOAD`. There is no way to escape them.
pub const SEPARATORS: &[u8] = b" :";

/// Fails if the loader could not preload a library from `folder`.
pub fn check_loadable(folder: &Path) -> Result<()> {
    // The loader also expands `$LIB` and its like.
    let special = |byte: &u8| SEPARATORS.contains(byte) || *byte == b'$';
    ensure!(
        !folder.as_os_str().as_bytes().iter().any(special),
        "LD_PRELOAD cannot hold a path with a space, a colon or a dollar sign"
    );
    ensure!(
        !statvfs(folder)?.flags().contains(FsFlags::ST_NOEXEC),
        "its file system is mounted noexec"
    );
    Ok(())
}
