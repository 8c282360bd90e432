//! The private folder in which each process of the program keeps its file of records.

use std::collections::BTreeMap;
use std::fs::{self, File, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, io};

use anyhow::{Context, Result};
use lockwork::sys::clock;
use nix::errno::Errno;
use nix::fcntl::{Flock, FlockArg};
use nix::sys::statvfs::statvfs;
use nix::unistd::geteuid;
use tempfile::TempDir;

use super::records::Mapped;
use super::snapshot::Snapshot;

const PREFIX: &str = "lockwork-profile-";

/// Memory, unless it is nearly full; otherwise the usual place for temporary files.
const SHARED_MEMORY: &str = "/dev/shm";
const ENOUGH_ROOM: u64 = 16 << 20;

/// The recorder has room for a path of this many bytes.
const LONGEST_PATH: usize = 255;

pub struct Folder {
    folder: TempDir,
    /// Tells other runs of the command that the folder is in use.
    _lock: Flock<File>,
    live: BTreeMap<PathBuf, Mapped>,
    ended: Vec<Snapshot>,
}

/// What was in the folder.
pub struct Recorded {
    /// In the order in which they began.
    pub processes: Vec<Snapshot>,
    /// How many could not set up their records.
    pub failures: usize,
}

impl Folder {
    pub fn create() -> Result<Self> {
        let temporary = env::temp_dir();
        let room = statvfs(SHARED_MEMORY).map_or(0, |fs| fs.blocks_available() * fs.block_size());
        let in_memory = (room >= ENOUGH_ROOM).then(|| Self::create_in(SHARED_MEMORY.as_ref()).ok());
        (in_memory
            .flatten()
            .map_or_else(|| Self::create_in(&temporary), Ok))
        .with_context(|| format!("cannot keep the records in {}", temporary.display()))
    }

    fn create_in(parent: &Path) -> io::Result<Self> {
        remove_abandoned(parent);
        let folder =
            TempDir::with_prefix_in(PREFIX, parent.canonicalize()?).and_then(|folder| {
                // Whatever the umask was. Nothing is in the folder yet.
                fs::set_permissions(&folder, Permissions::from_mode(0o700))?;
                Ok(folder)
            })?;
        if folder.path().as_os_str().len() > LONGEST_PATH {
            return Err(Errno::ENAMETOOLONG.into());
        }
        Ok(Self {
            _lock: lock(folder.path())?,
            folder,
            live: BTreeMap::new(),
            ended: Vec::new(),
        })
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    /// The records of the processes that were running at the last poll.
    pub fn live(&self) -> impl Iterator<Item = &Mapped> {
        self.live.values()
    }

    /// Finds new files, and clears away those of processes that have ended, so that a script that
    /// starts thousands does not fill the memory.
    pub fn poll(&mut self) {
        for path in files(self.path()) {
            if !self.live.contains_key(&path) {
                self.live
                    .extend(Mapped::open(&path).map(|file| (path, file)));
            }
        }
        let now = clock::now();
        self.live.retain(|path, records| {
            // A process holds a lock on its file until it exits or calls `exec`.
            let running = is_locked(path);
            if !running {
                self.ended.push(Snapshot::take(records, now, false));
                let _ = fs::remove_file(path);
            }
            running
        });
    }

    /// Takes what is left, and removes the folder.
    pub fn finish(mut self) -> Recorded {
        self.poll();
        let unusable = |path: &PathBuf| Mapped::open(path).is_none() && !is_locked(path);
        let failures = files(self.path()).filter(unusable).count();
        let now = clock::now();
        let running = self
            .live
            .values()
            .map(|file| Snapshot::take(file, now, true));
        let mut processes: Vec<_> = self.ended.into_iter().chain(running).collect();
        processes.sort_by_key(|process| process.began);
        // Processes that outlive the program could otherwise add files as fast as they go.
        let closed = self.folder.path().with_extension("closed");
        if fs::rename(self.folder.path(), &closed).is_ok() {
            let _ = fs::remove_dir_all(closed);
        }
        Recorded {
            processes,
            failures,
        }
    }
}

fn files(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries.map(|entry| entry.path())
}

fn lock(path: &Path) -> io::Result<Flock<File>> {
    let lock = Flock::lock(File::open(path)?, FlockArg::LockExclusiveNonblock);
    lock.map_err(|(_, errno)| errno.into())
}

fn is_locked(path: &Path) -> bool {
    lock(path).is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
}

/// Removes this user's folders from runs of the command that were themselves killed.
fn remove_abandoned(parent: &Path) {
    let is_ours = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        name.starts_with(PREFIX)
    };
    for path in files(parent).filter(is_ours) {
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
