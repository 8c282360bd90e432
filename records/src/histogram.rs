//! Buckets for the lengths of waits.

use core::ops::Range;

/// Eight buckets for each doubling, up to 2^40 ns: eighteen minutes.
pub const BUCKETS: usize = 304;

/// The bucket that counts a wait of `time`.
#[inline]
pub fn bucket(time: u64) -> usize {
    let shift = (time | 8).ilog2() - 3;
    (shift as usize * 8 + (time >> shift) as usize).min(BUCKETS - 1)
}

/// The waits that `bucket` counts. The last one also counts all that are longer.
pub fn bucket_range(bucket: usize) -> Range<u64> {
    let shift = (bucket / 8).saturating_sub(1);
    let start = (bucket - shift * 8) as u64;
    (start << shift)..((start + 1) << shift)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buckets_cover_every_time_once() {
        let mut next = 0;
        for number in 0..BUCKETS {
            let range = bucket_range(number);
            assert_eq!(range.start, next);
            assert_eq!([bucket(range.start), bucket(range.end - 1)], [number; 2]);
            next = range.end;
        }
        assert_eq!(bucket(u64::MAX), BUCKETS - 1);
    }
}
