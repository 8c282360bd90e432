//! Part of the build script: a hash of the drop-in's sources, for `src/stamp.rs`.

use std::fs;
use std::path::Path;

const SOURCES: [&str; 4] = ["src", "../src", "../recorder/src", "../records/src"];

pub fn emit() {
    let mut hash = FNV_OFFSET;
    for folder in SOURCES {
        println!("cargo::rerun-if-changed={folder}");
        hash = add_tree(hash, Path::new(folder));
    }
    println!("cargo::rustc-env=LOCKWORK_STAMP={hash:016x}");
}

// FNV-1a. The standard library's hash may change from one compiler to the next.
const FNV_OFFSET: u64 = 0xcbf2_9ce4_8422_2325;
const FNV_PRIME: u64 = 0x100_0000_01b3;

fn add_tree(hash: u64, path: &Path) -> u64 {
    if let Ok(entries) = fs::read_dir(path) {
        let mut paths: Vec<_> = entries.flatten().map(|entry| entry.path()).collect();
        paths.sort();
        return paths.iter().fold(hash, |hash, path| add_tree(hash, path));
    }
    // An editor's lock file, which is a link to nowhere, counts as empty.
    let bytes = fs::read(path).unwrap_or_default().into_iter();
    bytes.fold(hash, |hash, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(FNV_PRIME)
    })
}
