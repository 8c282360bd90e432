//! A file that a report will be written to, once there is one.

use std::fs::{File, Permissions};
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use nix::unistd::{AccessFlags, eaccess};
use serde::Serialize;
use tempfile::NamedTempFile;

/// A path that has been found writable. Whatever is there stays until a whole report replaces it.
pub struct ReportFile {
    path: PathBuf,
}

impl ReportFile {
    /// Checks the path of an option such as `--json`, so that a typing error costs no experiment.
    pub fn open(path: Option<PathBuf>) -> Result<Option<Self>> {
        let Some(path) = path else { return Ok(None) };
        let file = Self { path };
        file.check().with_context(|| file.failure())?;
        Ok(Some(file))
    }

    pub fn write(&self, report: impl AsRef<[u8]>) -> Result<()> {
        self.put(report.as_ref()).with_context(|| self.failure())
    }

    pub fn write_json(&self, report: &impl Serialize) -> Result<()> {
        self.write(serde_json::to_string_pretty(report)? + "\n")
    }

    fn failure(&self) -> String {
        format!("cannot write {}", self.path.display())
    }

    fn check(&self) -> io::Result<()> {
        if self.path.is_dir() || self.path.as_os_str().as_bytes().ends_with(b"/") {
            Err(io::ErrorKind::IsADirectory.into())
        } else if self.path.try_exists()? {
            Ok(eaccess(&self.path, AccessFlags::W_OK)?)
        } else {
            // Only creating a file shows that one can be created. It goes again at once, so
            // that a command that is killed leaves nothing behind.
            draft_beside(&self.path).map(drop)
        }
    }

    fn put(&self, report: &[u8]) -> io::Result<()> {
        if self.is_stream() {
            let mut stream = File::options().append(true).open(&self.path)?;
            return stream.write_all(report);
        }
        // Replace the file that a link points to, not the link.
        let target = self.path.canonicalize().unwrap_or(self.path.clone());
        let mut draft = match draft_beside(&target) {
            // A writable file in a folder that is not.
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                return std::fs::write(target, report);
            }
            draft => draft?,
        };
        draft.write_all(report)?;
        if let Ok(old) = target.metadata() {
            draft.as_file().set_permissions(old.permissions())?;
        }
        // A file that is a mount point, as in a container, can be written but not replaced.
        let replaced = draft.persist(&target).map(drop);
        replaced.or_else(|_| std::fs::write(target, report))
    }

    /// A pipe, a device, or a name for an open descriptor, which may lead to a regular file.
    fn is_stream(&self) -> bool {
        let descriptors = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc"];
        descriptors.iter().any(|name| self.path.starts_with(name))
            || self.path.metadata().is_ok_and(|file| !file.is_file())
    }
}

fn draft_beside(path: &Path) -> io::Result<NamedTempFile> {
    let folder = Path::new(".").join(path.parent().ok_or(io::ErrorKind::NotFound)?);
    eaccess(&folder, AccessFlags::W_OK)?;
    tempfile::Builder::new()
        .prefix(".lockwork-")
        .permissions(Permissions::from_mode(0o666))
        .tempfile_in(folder)
        // The draft's random name would only confuse the message.
        .map_err(|error| error.kind().into())
}
