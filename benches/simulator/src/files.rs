//! Writing results, with errors that name the file.

use std::fs::{self, OpenOptions};
use std::io;
use std::path::Path;

use anyhow::{Context, Result};

pub fn write(file: &Path, text: &str) -> Result<()> {
    naming(file, fs::write(file, text))
}

/// Finds out, before minutes of work, whether `file` can be written. It changes nothing.
pub fn check_writable(file: &Path) -> Result<()> {
    let opened = match file.exists() {
        true => OpenOptions::new().append(true).open(file).map(drop),
        false => fs::write(file, "").and_then(|()| fs::remove_file(file)),
    };
    naming(file, opened)
}

fn naming(file: &Path, result: io::Result<()>) -> Result<()> {
    result.with_context(|| format!("cannot write {}", file.display()))
}
