//! One of the program's output streams, kept within bounds.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use nix::fcntl::{FcntlArg, OFlag, fcntl};

/// At least this many bytes are kept from the start of the stream, and as many from its end.
const KEPT: usize = 4 << 20;

/// As much as a pipe can hold. Reading no more at once keeps a flood from hiding a deadline.
const GULP: u64 = 1 << 20;

pub struct Capture {
    /// `None` once the stream has ended, or if it is not captured.
    pipe: Option<File>,
    bytes: Vec<u8>,
}

impl Capture {
    pub fn new(pipe: Option<impl Into<OwnedFd>>) -> io::Result<Self> {
        let pipe = pipe.map(|pipe| File::from(pipe.into()));
        if let Some(pipe) = &pipe {
            fcntl(pipe, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        }
        let bytes = Vec::new();
        Ok(Self { pipe, bytes })
    }

    pub fn fd(&self) -> Option<BorrowedFd<'_>> {
        self.pipe.as_ref().map(File::as_fd)
    }

    /// Takes what the pipe holds, without waiting for more.
    pub fn read(&mut self) -> io::Result<()> {
        let Some(pipe) = &self.pipe else {
            return Ok(());
        };
        match pipe.take(GULP).read_to_end(&mut self.bytes) {
            Ok(count) if (count as u64) < GULP => self.pipe = None,
            Err(error) if error.kind() != io::ErrorKind::WouldBlock => return Err(error),
            _ => {}
        }
        if self.bytes.len() > 3 * KEPT {
            self.bytes.drain(KEPT..self.bytes.len() - KEPT);
        }
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<Vec<u8>> {
        self.read()?;
        Ok(self.bytes)
    }
}

/// The last `count` lines of `output`, cut short and stripped of terminal controls.
pub fn last_lines(output: &[u8], count: usize) -> Vec<String> {
    const WIDTH: usize = 300;
    let printable = |line: &[u8]| {
        let text = String::from_utf8_lossy(line);
        let visible = text.chars().filter(|&c| c == '\t' || !c.is_control());
        visible.take(WIDTH).collect::<String>()
    };
    let lines = output.rsplit(|&byte| byte == b'\n').map(printable);
    let mut last: Vec<_> = lines.filter(|l| !l.trim().is_empty()).take(count).collect();
    last.reverse();
    last
}
