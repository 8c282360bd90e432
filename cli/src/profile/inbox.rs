//! The command's side of [`lockwork_records::handover`].

use std::collections::VecDeque;
use std::env;
use std::fs::{self, File, Permissions};
use std::io::IoSliceMut;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};
use lockwork_records::handover::{FOLDER_VARIABLE, Hello, KEY_VARIABLE, Key, MAGIC, SOCKET};
use nix::errno::Errno;
use nix::sys::socket::{
    AddressFamily, Backlog, ControlMessageOwned, MsgFlags, SockFlag, SockType, UnixAddr, accept4,
    bind, getsockopt, listen, recvmsg, socket, sockopt,
};
use nix::unistd::geteuid;

use super::folder::Folder;
use super::procfs;
use super::records::Mapped;

const FLAGS: SockFlag = SockFlag::SOCK_CLOEXEC.union(SockFlag::SOCK_NONBLOCK);

/// A process sends as soon as it has connected, so few are ever kept waiting.
const MOST_SILENT: usize = 256;

pub struct Inbox {
    folder: Folder,
    key: String,
    listeners: [OwnedFd; 2],
    silent: VecDeque<OwnedFd>,
}

/// A program that has started.
pub struct Arrival {
    pub pid: u32,
    pub command: Vec<String>,
    pub records: Result<Mapped, Errno>,
}

impl Inbox {
    pub fn open() -> Result<Self> {
        let temporary = env::temp_dir();
        (Self::open_in("/dev/shm".as_ref()))
            .or_else(|_| Self::open_in(&temporary))
            .with_context(|| format!("cannot make a socket in {}", temporary.display()))
    }

    fn open_in(parent: &Path) -> Result<Self> {
        let folder = Folder::create_in(parent)?;
        let mut path = folder.path().as_os_str().to_owned();
        path.push(SOCKET);
        let file = listener(UnixAddr::new(path.as_os_str())?)?;
        fs::set_permissions(&path, Permissions::from_mode(0o600))?;
        Ok(Self {
            folder,
            key: new_key()?,
            listeners: [file, listener(UnixAddr::new_abstract(path.as_bytes())?)?],
            silent: VecDeque::new(),
        })
    }

    /// Tells `command` and its descendants where to send their records.
    pub fn introduce(&self, command: &mut Command) {
        command.env(FOLDER_VARIABLE, self.folder.path());
        command.env(KEY_VARIABLE, format!("{}{}", self.key, geteuid()));
    }

    /// The next arrival, if there is one by now.
    pub fn next(&mut self) -> Option<Arrival> {
        let mut earlier = self.silent.len();
        loop {
            let connection = match earlier.checked_sub(1) {
                Some(left) => {
                    earlier = left;
                    self.silent.pop_front()?
                }
                None => self.accept()?,
            };
            match self.receive(&connection) {
                Ok(arrival) => return Some(arrival),
                Err(Errno::EAGAIN) if self.silent.len() < MOST_SILENT => {
                    self.silent.push_back(connection)
                }
                Err(_) => {}
            }
        }
    }

    fn accept(&self) -> Option<OwnedFd> {
        let fd = (self.listeners.iter()).find_map(|it| accept4(it.as_raw_fd(), FLAGS).ok())?;
        // SAFETY: the descriptor is new.
        Some(unsafe { OwnedFd::from_raw_fd(fd) })
    }

    fn receive(&self, connection: &OwnedFd) -> Result<Arrival, Errno> {
        // There is room for as many descriptors as a message can have, so that each gets closed.
        let (mut hello, mut control) = (Hello::BLANK, nix::cmsg_space!([RawFd; 253]));
        let mut parts = [IoSliceMut::new(hello.bytes())];
        let flags = MsgFlags::MSG_CMSG_CLOEXEC;
        let message = recvmsg::<()>(
            connection.as_raw_fd(),
            &mut parts,
            Some(&mut control),
            flags,
        )?;
        let mut files = Vec::new();
        for part in message.cmsgs().into_iter().flatten() {
            if let ControlMessageOwned::ScmRights(fds) = part {
                // SAFETY: the descriptors are new.
                files.extend(fds.into_iter().map(|fd| unsafe { File::from_raw_fd(fd) }));
            }
        }
        if hello.magic != MAGIC || hello.key != self.key.as_bytes() {
            return Err(Errno::EACCES);
        }
        Ok(Arrival {
            pid: getsockopt(connection, sockopt::PeerCredentials)?.pid() as u32,
            command: procfs::arguments(&hello.command),
            records: match (files.pop(), hello.errno) {
                (Some(file), _) => Mapped::new(file).ok_or(Errno::ENOMEM),
                (None, 0) => Err(Errno::EMFILE),
                (None, errno) => Err(Errno::from_raw(errno.into())),
            },
        })
    }
}

fn listener(address: UnixAddr) -> Result<OwnedFd> {
    let socket = socket(AddressFamily::Unix, SockType::SeqPacket, FLAGS, None)?;
    bind(socket.as_raw_fd(), &address)?;
    listen(&socket, Backlog::MAXALLOWABLE)?;
    Ok(socket)
}

fn new_key() -> Result<String> {
    let mut random = [0_u8; size_of::<Key>() / 2];
    // SAFETY: the buffer is writable for its length.
    Errno::result(unsafe { libc::getentropy(random.as_mut_ptr().cast(), random.len()) })?;
    Ok(random.iter().map(|byte| format!("{byte:02x}")).collect())
}
