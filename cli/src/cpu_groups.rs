//! The groups of CPUs among which `cohort` takes turns.

use std::collections::BTreeMap;
use std::env;
use std::ops::RangeInclusive;
use std::os::unix::ffi::OsStringExt;

use anyhow::{Result, anyhow};
use lockwork::sys::groups::{self, ADVICE, CPUS, Fault, VARIABLE};

/// The variable's value, unless it is unset or blank.
fn setting() -> Option<Vec<u8>> {
    let value = env::var_os(VARIABLE)?.into_vec();
    (!value.trim_ascii().is_empty()).then_some(value)
}

/// Refuses a malformed value, as the drop-in would once a program had been started.
pub fn check() -> Result<()> {
    let Some(value) = setting() else {
        return Ok(());
    };
    groups::check(&value).map_err(|Fault { item, reason }| {
        let item = String::from_utf8_lossy(item);
        anyhow!("{VARIABLE}: '{item}' {reason}; {ADVICE}")
    })
}

/// The groups, written as in the variable.
pub fn describe() -> String {
    let setting = setting();
    // `check` has reported any fault.
    let _ = groups::load(|| setting.as_deref());
    let mut ranges: BTreeMap<_, Vec<RangeInclusive<usize>>> = BTreeMap::new();
    for cpu in (0..CPUS).filter(|&cpu| groups::of(cpu) != 0) {
        let ranges = ranges.entry(groups::of(cpu)).or_default();
        let extended = ranges.pop_if(|last| last.end() + 1 == cpu);
        ranges.push(extended.map_or(cpu, |last| *last.start())..=cpu);
    }
    let range = |range: &RangeInclusive<usize>| match (range.start(), range.end()) {
        (first, last) if first == last => first.to_string(),
        (first, last) => format!("{first}-{last}"),
    };
    let list = |ranges: &Vec<_>| Vec::from_iter(ranges.iter().map(range)).join(",");
    let lists = Vec::from_iter(ranges.values().map(list)).join(":");
    let source = setting.map_or("/sys", |_| VARIABLE);
    match ranges.len() {
        0 => format!("{source} names no CPU groups, so there is one"),
        1 => format!("1 CPU group, from {source}: {lists}"),
        count => format!("{count} CPU groups, from {source}: {lists}"),
    }
}
