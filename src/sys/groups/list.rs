//! Lists of CPUs in the kernel's format, `0-7,64-71`, and groups of them with colons between.

use core::mem::MaybeUninit;
use core::ops::Range;

use super::Group;

/// The most CPUs that Linux can be built for. Higher numbers are allowed in a list, and ignored.
pub const CPUS: usize = 8192;

/// What is wrong with a list.
#[derive(Debug, PartialEq, Eq)]
pub struct Fault<'a> {
    /// The item between the commas and colons, or the whole text.
    pub item: &'a [u8],
    /// It follows the item in a sentence.
    pub reason: &'static str,
}

/// Fills `place` with zeroes. The drop-in comes here before it can serve a mutex, and the program may
/// have wrapped `memset` in one, so the writes are volatile.
pub fn zeroed<const N: usize>(place: &mut MaybeUninit<[u8; N]>) -> &mut [u8; N] {
    // SAFETY: each byte is inside `place`, and all are written.
    unsafe {
        (0..N).for_each(|at| place.as_mut_ptr().cast::<u8>().add(at).write_volatile(0));
        place.assume_init_mut()
    }
}

/// A set of CPUs.
pub struct Seen<'a>(pub &'a mut [u8; CPUS / 8]);

impl Seen<'_> {
    pub fn contains(&self, cpu: usize) -> bool {
        self.0[cpu % CPUS / 8] & 1 << (cpu % 8) != 0
    }

    /// Whether it is new.
    pub fn insert(&mut self, cpu: usize) -> bool {
        let is_new = !self.contains(cpu);
        self.0[cpu % CPUS / 8] |= 1 << (cpu % 8);
        is_new
    }
}

/// Calls `assign` with each CPU and its group, up to the first fault.
pub fn read_groups(text: &[u8], mut assign: impl FnMut(usize, Group)) -> Result<(), Fault<'_>> {
    let mut bits = MaybeUninit::uninit();
    let mut seen = Seen(zeroed(&mut bits));
    let mut group: Group = 0;
    for list in text.split(|&byte| byte == b':') {
        group = group.saturating_add(1);
        for item in items(list) {
            if item.is_empty() {
                let reason = "has an empty place, where a CPU or a range should be";
                return Err(Fault { item: text, reason });
            }
            let fault = |reason| Fault { item, reason };
            for cpu in range(item).map_err(fault)? {
                if !seen.insert(cpu) {
                    return Err(fault("names a CPU for the second time"));
                }
                assign(cpu, group);
            }
        }
    }
    Ok(())
}

/// The CPUs of one of the kernel's own lists.
pub fn cpus(list: &[u8]) -> impl Iterator<Item = usize> {
    items(list).flat_map(|item| range(item).unwrap_or_default())
}

fn items(list: &[u8]) -> impl Iterator<Item = &[u8]> {
    list.split(|&byte| byte == b',').map(<[u8]>::trim_ascii)
}

fn range(item: &[u8]) -> Result<Range<usize>, &'static str> {
    let mut ends = item.splitn(2, |&byte| byte == b'-');
    let first = number(ends.next().unwrap_or_default())?;
    let last = ends.next().map_or(Ok(first), number)?;
    if last < first {
        return Err("is a range that runs backwards");
    }
    Ok(first..CPUS.min(last + 1))
}

fn number(digits: &[u8]) -> Result<usize, &'static str> {
    let digits = digits.trim_ascii();
    if digits.is_empty() || !digits.iter().all(u8::is_ascii_digit) {
        return Err("is neither a CPU's number nor a range of them");
    }
    let append = |sum: i32, digit: &u8| sum.checked_mul(10)?.checked_add((digit - b'0').into());
    let value = digits.iter().try_fold(0, append);
    Ok(value.ok_or("is too large for a CPU's number")? as usize)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn groups(text: &str) -> Result<Vec<(usize, Group)>, Fault<'_>> {
        let mut found = Vec::new();
        read_groups(text.as_bytes(), |cpu, group| found.push((cpu, group))).map(|()| found)
    }

    #[test]
    fn each_cpu_gets_its_group() {
        let expected = [(0, 1), (1, 1), (64, 1), (7, 2), (1024, 3), (1025, 3)];
        assert_eq!(groups("0-1,64: 7 :1024 - 1025\n").unwrap(), expected);
    }

    #[test]
    fn cpus_that_linux_cannot_have_are_ignored() {
        assert_eq!(groups("8191-2000000000:9000").unwrap(), [(8191, 1)]);
    }

    #[test]
    fn a_fault_names_its_item() {
        for (text, item, word) in [
            ("0-3:", "0-3:", "empty"),
            ("0,,1", "0,,1", "empty"),
            ("0:7-4", "7-4", "backwards"),
            ("0-3:3-5", "3-5", "second"),
            ("0;1", "0;1", "neither"),
            ("-1", "-1", "neither"),
            ("1-2-3", "1-2-3", "neither"),
            ("0 1", "0 1", "neither"),
            ("4294967296", "4294967296", "large"),
        ] {
            let fault = groups(text).unwrap_err();
            assert_eq!(fault.item, item.as_bytes(), "{text}");
            assert!(fault.reason.contains(word), "{text}: {}", fault.reason);
        }
    }
}
