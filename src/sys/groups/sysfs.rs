//! Reads from `/sys` which CPUs share their last cache. It allocates nothing, and calls no libc.

use core::ffi::CStr;
use core::fmt::{self, Arguments, Write};
use core::mem::MaybeUninit;

use super::Group;
use super::list::{self, Seen, zeroed};
use crate::sys::syscall::syscall;

/// More than any processor has.
const CACHES: usize = 8;

/// Calls `assign` with each CPU and its group, as far as the files in `folder` tell.
pub fn read_groups(folder: &CStr, mut assign: impl FnMut(usize, Group)) {
    let Some(folder) = File::open(libc::AT_FDCWD as usize, folder.to_bytes_with_nul()) else {
        return;
    };
    // Enough for 512 CPUs whose numbers alternate with another group's.
    let (mut buffer, mut bits) = (MaybeUninit::uninit(), MaybeUninit::uninit());
    let buffer: &mut [u8; 2048] = zeroed(&mut buffer);
    let present = folder.read(format_args!("present"), buffer);
    let last = list::cpus(present.unwrap_or_default()).last().unwrap_or(0);
    let (mut seen, mut group) = (Seen(zeroed(&mut bits)), 0);
    for cpu in 0..=last {
        // The kernel numbers a CPU's caches from the nearest. An offline CPU has none.
        for index in (0..CACHES).rev() {
            if seen.contains(cpu) {
                break;
            }
            let path = format_args!("cpu{cpu}/cache/index{index}/shared_cpu_list");
            if let Some(sharers) = folder.read(path, buffer) {
                group += 1;
                for cpu in list::cpus(sharers).chain([cpu]) {
                    seen.insert(cpu);
                    assign(cpu, group);
                }
            }
        }
    }
}

struct File(usize);

impl File {
    /// `path` ends in a zero byte.
    fn open(folder: usize, path: &[u8]) -> Option<Self> {
        let flags = (libc::O_RDONLY | libc::O_CLOEXEC) as usize;
        let arguments = [folder, path.as_ptr().expose_provenance(), flags];
        // SAFETY: the kernel only reads the path.
        unsafe { syscall(libc::SYS_openat, arguments) }
            .ok()
            .map(Self)
    }

    /// The whole of a file in this folder, if it fits in `buffer`.
    fn read<'a>(&self, name: Arguments, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        let mut path = Text { buffer, length: 0 };
        write!(path, "{name}\0").ok()?;
        let file = Self::open(self.0, buffer)?;
        let arguments = [
            file.0,
            buffer.as_mut_ptr().expose_provenance(),
            buffer.len(),
        ];
        // SAFETY: the buffer is writable for its length.
        let length = unsafe { syscall(libc::SYS_read, arguments) }.ok()?;
        buffer.get(..length).filter(|_| length < buffer.len())
    }
}

impl Drop for File {
    fn drop(&mut self) {
        // SAFETY: the descriptor is this object's own.
        let _ = unsafe { syscall(libc::SYS_close, [self.0]) };
    }
}

struct Text<'a> {
    buffer: &'a mut [u8],
    length: usize,
}

impl Write for Text<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for byte in text.bytes() {
            *self.buffer.get_mut(self.length).ok_or(fmt::Error)? = byte;
            self.length += 1;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;
    use std::ffi::CString;
    use std::fs;

    use super::*;

    /// The groups of a machine on which each CPU has these lists for its caches.
    fn groups(present: &str, caches: &[(usize, &[&str])]) -> Vec<Vec<usize>> {
        let root = tempfile::tempdir().unwrap();
        fs::write(root.path().join("present"), format!("{present}\n")).unwrap();
        for (cpu, lists) in caches {
            for (index, list) in lists.iter().enumerate() {
                let folder = root.path().join(format!("cpu{cpu}/cache/index{index}"));
                fs::create_dir_all(&folder).unwrap();
                fs::write(folder.join("shared_cpu_list"), format!("{list}\n")).unwrap();
            }
        }
        let mut found = BTreeMap::new();
        let root = CString::new(root.path().to_str().unwrap()).unwrap();
        read_groups(&root, |cpu, group| _ = found.insert(cpu, group));
        let members = |group| {
            found
                .iter()
                .filter(move |it| *it.1 == group)
                .map(|it| *it.0)
        };
        let count = found.values().copied().max().unwrap_or(0);
        (1..=count).map(|group| members(group).collect()).collect()
    }

    #[test]
    fn the_last_cache_decides() {
        let caches: &[(_, &[_])] = &[
            (0, &["0", "0", "0,4", "0-1,4-5"]),
            (1, &["1", "1", "1,5", "0-1,4-5"]),
            (2, &["2", "2", "2-3"]),
        ];
        assert_eq!(groups("0-5", caches), [vec![0, 1, 4, 5], vec![2, 3]]);
    }

    #[test]
    fn cpus_may_be_offline_or_have_high_numbers() {
        let caches: &[(_, &[_])] = &[(1, &["1"]), (2000, &["2000", "2000-2001"])];
        assert_eq!(groups("0-2047", caches), [vec![1], vec![2000, 2001]]);
    }

    #[test]
    fn a_machine_may_say_nothing() {
        assert!(groups("0-3", &[]).is_empty());
        read_groups(c"/no/such/folder", |_, _| panic!("there is no group"));
    }
}
