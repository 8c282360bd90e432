//! The private folder that holds the command's socket.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use nix::fcntl::{Flock, FlockArg};
use nix::unistd::geteuid;
use tempfile::TempDir;

const PREFIX: &str = "lockwork-profile-";

/// It is removed when it is dropped.
pub struct Folder {
    folder: TempDir,
    /// Tells other runs of the command that the folder is in use.
    _lock: Flock<File>,
}

impl Folder {
    pub fn create_in(parent: &Path) -> io::Result<Self> {
        remove_abandoned(parent);
        let folder = TempDir::with_prefix_in(PREFIX, parent.canonicalize()?)?;
        // Whatever the umask was. Nothing is in the folder yet.
        fs::set_permissions(&folder, Permissions::from_mode(0o700))?;
        Ok(Self {
            _lock: lock(folder.path())?,
            folder,
        })
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }
}

fn lock(path: &Path) -> io::Result<Flock<File>> {
    let lock = Flock::lock(File::open(path)?, FlockArg::LockExclusiveNonblock);
    lock.map_err(|(_, errno)| errno.into())
}

/// Removes this user's folders from runs of the command that were themselves killed.
fn remove_abandoned(parent: &Path) {
    let is_ours = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        name.starts_with(PREFIX)
    };
    let entries = fs::read_dir(parent).into_iter().flatten().flatten();
    for path in entries.map(|entry| entry.path()).filter(is_ours) {
        // A new folder is unlocked for a moment.
        let is_old = |file: &fs::Metadata| {
            let age = file.modified().ok().and_then(|time| time.elapsed().ok());
            age > Some(Duration::from_secs(60))
        };
        let may_go =
            |file: fs::Metadata| file.is_dir() && file.uid() == geteuid().as_raw() && is_old(&file);
        if path.symlink_metadata().is_ok_and(may_go) && lock(&path).is_ok() {
            let _ = fs::remove_dir_all(&path);
        }
    }
}
