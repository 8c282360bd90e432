//! Adding up sites that are the same, or that look the same.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::hash::Hash;

use super::figures::sum;

/// Takes and gives (key, time, count): one for each key, the longest time first.
pub fn merge<K: Hash + Eq + Clone>(
    sites: impl IntoIterator<Item = (K, u64, u64)>,
) -> Vec<(K, u64, u64)> {
    let (mut merged, mut places) = (Vec::new(), HashMap::new());
    for (key, time, count) in sites {
        let place = *places.entry(key.clone()).or_insert_with(|| {
            merged.push((key, 0, 0));
            merged.len() - 1
        });
        let (_, all_time, all_count) = &mut merged[place];
        (*all_time, *all_count) = (sum([*all_time, time]), sum([*all_count, count]));
    }
    merged.sort_by_key(|&(_, time, _)| Reverse(time));
    merged
}
