//! The process's side of [`lockwork_records::handover`]. It never waits for the command.

use core::ffi::c_int;
use core::mem;

use libc::{sockaddr_un, syscall};
use lockwork_records::handover::{FOLDER_VARIABLE, Hello, KEY_VARIABLE, Key, MAGIC, SOCKET};

use crate::os::{self, File, Result, check};

/// Reads an environment variable.
pub type Setting = fn(&str) -> Option<&'static [u8]>;

/// Where the command listens. It is a copy, since the program may overwrite its environment.
#[derive(Clone, Copy)]
pub struct Command {
    /// A zero byte and then the socket's path: the abstract name, or without that byte the file's.
    name: [u8; 108],
    length: usize,
    key: Key,
    user: u32,
}

impl Command {
    pub fn from_environment(setting: Setting) -> Option<Self> {
        let (&key, user) = setting(KEY_VARIABLE)?.split_first_chunk()?;
        let folder = setting(FOLDER_VARIABLE)?;
        let (mut name, length) = ([0; _], 1 + folder.len() + SOCKET.len());
        let path = folder.iter().chain(SOCKET.as_bytes());
        (name.get_mut(1..length)?.iter_mut().zip(path)).for_each(|(to, &from)| *to = from);
        let user = str::from_utf8(user).ok()?.parse().ok()?;
        Some(Self {
            name,
            length,
            key,
            user,
        })
    }

    /// Sends the records, or the reason why there are none.
    pub fn send(&self, records: Result<&File>) -> Result {
        let socket = self.connect(1).or_else(|_| self.connect(0))?;
        let mut hello = Hello {
            magic: MAGIC,
            key: self.key,
            errno: records.err().unwrap_or(0) as u8,
            ..Hello::BLANK
        };
        let command = &mut hello.command;
        // SAFETY: the buffer is writable for its length.
        let _ =
            unsafe { os::read_file(c"/proc/self/cmdline", command.as_mut_ptr(), command.len()) };
        send(&socket, hello.bytes(), records.ok())
    }

    fn connect(&self, skip: usize) -> Result<File> {
        let name = self.name.get(skip..self.length).unwrap_or_default();
        let mut address = sockaddr_un {
            sun_family: libc::AF_UNIX as _,
            sun_path: [0; _],
        };
        (address.sun_path.iter_mut().zip(name)).for_each(|(to, &from)| *to = from as _);
        let length = mem::offset_of!(sockaddr_un, sun_path) + name.len();
        let kind = libc::SOCK_SEQPACKET | libc::SOCK_CLOEXEC | libc::SOCK_NONBLOCK;
        let mut peer = libc::ucred {
            pid: 0,
            uid: 0,
            gid: 0,
        };
        let mut size = size_of_val(&peer) as libc::socklen_t;
        let (level, option) = (libc::SOL_SOCKET, libc::SO_PEERCRED);
        // SAFETY: each pointer comes with the size of what it points to.
        unsafe {
            let socket = File::from_call(syscall(libc::SYS_socket, libc::AF_UNIX, kind, 0))?;
            check(syscall(
                libc::SYS_connect,
                socket.0,
                &raw const address,
                length,
            ))?;
            let (into, size) = (&raw mut peer, &raw mut size);
            check(syscall(
                libc::SYS_getsockopt,
                socket.0,
                level,
                option,
                into,
                size,
            ))?;
            // In a user namespace, the command's user has another number.
            let is_command = peer.uid == self.user || peer.uid == syscall(libc::SYS_geteuid) as u32;
            is_command.then_some(socket).ok_or(libc::EACCES)
        }
    }
}

fn send(socket: &File, bytes: &mut [u8], file: Option<&File>) -> Result {
    #[repr(C)]
    struct Rights(libc::cmsghdr, c_int);

    let mut part = libc::iovec {
        iov_base: bytes.as_mut_ptr().cast(),
        iov_len: bytes.len(),
    };
    let header = libc::cmsghdr {
        cmsg_len: size_of::<libc::cmsghdr>() + size_of::<c_int>(),
        cmsg_level: libc::SOL_SOCKET,
        cmsg_type: libc::SCM_RIGHTS,
    };
    let mut rights = Rights(header, file.map_or(-1, |file| file.0));
    // SAFETY: zeros are an empty message, and what it then points to outlives the call.
    unsafe {
        let mut message: libc::msghdr = mem::zeroed();
        (message.msg_iov, message.msg_iovlen) = (&raw mut part, 1);
        message.msg_control = (&raw mut rights).cast();
        message.msg_controllen = file.map_or(0, |_| size_of::<Rights>());
        let flags = libc::MSG_NOSIGNAL;
        check(syscall(
            libc::SYS_sendmsg,
            socket.0,
            &raw const message,
            flags,
        ))
        .map(drop)
    }
}
