//! Generates `include/lockwork.h`.

use std::fmt::Write;
use std::path::Path;
use std::{env, fs};

const HEADER: &str = "include/lockwork.h";

/// In the order in which the header presents them.
const FUNCTIONS: [&str; 5] = [
    "src/ffi/lock.rs",
    "src/ffi/attr.rs",
    "src/ffi/cond.rs",
    "src/ffi/rw.rs",
    "src/ffi/names.rs",
];

/// Each C enum's middle name, and the file and line that open its Rust twin.
const ENUMS: [(&str, &str, &str); 3] = [
    ("kind", "src/locks/mod.rs", "kinds! {"),
    ("wait", "src/wait/mod.rs", "pub enum Wait {"),
    ("type", "src/mutex.rs", "pub enum Type {"),
];

pub fn update() {
    let enums = Path::new(&env::var_os("OUT_DIR").expect("cargo sets OUT_DIR")).join("enums.rs");
    fs::write(&enums, ENUMS.map(c_enum).concat()).expect("OUT_DIR is writable");

    println!("cargo::rerun-if-changed=cbindgen.toml");
    let config = cbindgen::Config::from_file("cbindgen.toml").expect("cbindgen.toml is valid");
    let mut builder = cbindgen::Builder::new().with_config(config).with_src(enums);
    for source in FUNCTIONS {
        println!("cargo::rerun-if-changed={source}");
        builder = builder.with_src(source);
    }
    let mut header = Vec::new();
    builder
        .generate()
        .expect("cbindgen reads src/ffi")
        .write(&mut header);

    // An unchanged header is not written, so a read-only checkout builds.
    println!("cargo::rerun-if-changed={HEADER}");
    if fs::read(HEADER).ok().as_ref() != Some(&header) {
        fs::write(HEADER, header).expect("the header is out of date, and cannot be written");
    }
}

/// Restates an enum with C's names, as Rust for cbindgen to read. cbindgen cannot expand the table
/// of kinds, and this keeps a new kind to one line there.
fn c_enum((name, file, opening): (&str, &str, &str)) -> String {
    println!("cargo::rerun-if-changed={file}");
    let source = fs::read_to_string(file).expect("the enum's file is readable");
    let (before, after) = source.split_once(opening).expect("the enum is in its file");
    let (body, _) = after.split_once("\n}").expect("the enum ends");

    let preamble = before.rsplit("\n\n").next().unwrap_or_default();
    let docs: Vec<_> = preamble
        .lines()
        .filter(|line| line.starts_with("///"))
        .collect();
    let mut out = format!(
        "{}\n#[repr(C)] pub enum lock_{name}_t {{\n",
        docs.join("\n")
    );
    let mut number = 0;
    for line in body.trim().lines().map(str::trim) {
        let Some((variant, columns)) = line.split_once(',').filter(|_| !line.starts_with("//"))
        else {
            writeln!(out, "{line}").unwrap();
            continue;
        };
        if let Some(algorithm) = columns.rsplit('"').nth(1) {
            writeln!(out, "/// {algorithm}").unwrap();
        }
        let name = shout(&format!("lock_{name}{variant}"));
        writeln!(out, "{name} = {number},").unwrap();
        number += 1;
    }
    out + "}\n"
}

/// `lock_kindClhTimeout` becomes `LOCK_KIND_CLH_TIMEOUT`.
fn shout(name: &str) -> String {
    let mut out = String::new();
    for letter in name.chars() {
        if letter.is_ascii_uppercase() {
            out.push('_');
        }
        out.push(letter.to_ascii_uppercase());
    }
    out
}
