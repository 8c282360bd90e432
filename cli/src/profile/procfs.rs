//! What `/proc` says about processes and threads, any of which may be gone by the next call.

use std::fs;
use std::io::ErrorKind;
use std::path::PathBuf;

/// The numbers that name entries of `folder`.
fn numbered(folder: &str) -> Vec<u32> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    (entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok())).collect()
}

pub fn processes() -> Vec<u32> {
    numbered("/proc")
}

pub fn threads(pid: u32) -> Vec<u32> {
    numbered(&format!("/proc/{pid}/task"))
}

/// A folder with the process's `maps`, `environ` and so on. Once the main thread has exited, only
/// another thread's has them.
pub fn folder(pid: u32) -> PathBuf {
    let folders = [pid].into_iter().chain(threads(pid));
    let mut folders = folders.map(|tid| PathBuf::from(format!("/proc/{pid}/task/{tid}")));
    let usable = folders.find(|folder| folder.join("exe").read_link().is_ok());
    usable.unwrap_or_else(|| format!("/proc/{pid}").into())
}

fn text(path: String) -> Option<String> {
    Some(String::from_utf8_lossy(&fs::read(path).ok()?).into_owned())
}

/// Splits arguments that each end in a zero byte.
pub fn arguments(bytes: &[u8]) -> Vec<String> {
    let text = String::from_utf8_lossy(bytes);
    (text.trim_end_matches('\0').split('\0').map(str::to_owned)).collect()
}

pub fn thread_name(pid: u32, tid: u32) -> Option<String> {
    text(format!("/proc/{pid}/task/{tid}/comm")).map(|name| name.trim_end().to_owned())
}

/// The numbers on one line of the process's `status`.
pub fn status(pid: u32, field: &str) -> Vec<u32> {
    let status = text(format!("/proc/{pid}/status")).unwrap_or_default();
    let line = (status.lines()).find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
    (line
        .unwrap_or_default()
        .split_whitespace()
        .flat_map(str::parse))
    .collect()
}

pub struct Stat {
    pub parent: u32,
    /// 0 if the process has ended.
    pub live_threads: u64,
    /// The name and the address of the first stack, of which `exec` changes at least one.
    pub image: (String, u64),
}

pub fn stat(pid: u32) -> Option<Stat> {
    let line = text(format!("/proc/{pid}/stat"))?;
    let (name, rest) = line.split_once('(')?.1.rsplit_once(')')?;
    let fields: Vec<_> = rest.split_whitespace().collect();
    // As proc(5) numbers them.
    let field = |number: usize| fields.get(number - 3)?.parse::<u64>().ok();
    let has_no_main = matches!(*fields.first()?, "Z" | "X");
    Some(Stat {
        parent: field(4)? as u32,
        live_threads: field(20)?.saturating_sub(has_no_main.into()),
        image: (name.to_owned(), field(28)?),
    })
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Doing {
    Gone,
    /// It runs, or may be waiting for a lock, or will not say.
    Anything,
    /// It is in a futex wait with no time limit.
    WaitingForThread,
    /// It sleeps until a signal comes.
    WaitingForSignal,
    /// It is in a system call that no lock makes.
    SomethingElse,
}

pub fn doing(pid: u32, tid: u32) -> Doing {
    let line = match fs::read_to_string(format!("/proc/{pid}/task/{tid}/syscall")) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Doing::Gone,
        line => line.unwrap_or_default(),
    };
    let words: Vec<_> = line.split_whitespace().collect();
    match words.first().and_then(|number| number.parse().ok()) {
        // A main thread that has exited stays in the list, with no registers.
        _ if words == ["-1", "0x0", "0x0"] => Doing::Gone,
        Some(libc::SYS_futex) if words.get(4) == Some(&"0x0") => Doing::WaitingForThread,
        #[cfg(target_arch = "x86_64")]
        Some(libc::SYS_pause) => Doing::WaitingForSignal,
        Some(libc::SYS_rt_sigsuspend) => Doing::WaitingForSignal,
        Some(libc::SYS_futex | libc::SYS_sched_yield | libc::SYS_restart_syscall | ..0) | None => {
            Doing::Anything
        }
        Some(_) => Doing::SomethingElse,
    }
}
