//! `lockwork.hpp`, under each C++ standard.

mod common;

use std::path::Path;

use common::{Finished, LOCKWORK, Scratch, run};

const INCLUDE: &str = concat!("-I", env!("CARGO_MANIFEST_DIR"), "/../include");
const STRICT: [&str; 4] = ["-pedantic", "-Wconversion", "-Wshadow", "-Wold-style-cast"];

fn build_and_run(source: &str, flags: &[&str]) -> Finished {
    let beside_the_command = || Path::new(LOCKWORK).with_file_name("");
    let folder = std::env::var_os("LOCKWORK_TEST_LIBS").map_or_else(beside_the_command, Into::into);
    let library = folder.join("liblockwork.a");
    assert!(library.exists(), "run `cargo build --workspace` first");
    let usual = [INCLUDE, library.to_str().unwrap(), "-ldl"];

    let scratch = Scratch::new();
    let program = scratch.compile(source, &[flags, &STRICT, &usual].concat());
    run(&mut scratch.command(program)).success()
}

fn check_header(flags: &[&str]) {
    build_and_run("cpp_header.cpp", flags).prints("passed");
}

#[test]
fn cpp11() {
    check_header(&["-std=c++11"]);
}

#[test]
fn cpp14() {
    check_header(&["-std=c++14"]);
}

#[test]
fn cpp17_optimised() {
    check_header(&["-std=c++17", "-O2"]);
}

#[test]
fn cpp20_with_overflow_trapped() {
    check_header(&[
        "-std=c++20",
        "-fsanitize=signed-integer-overflow,float-cast-overflow",
        "-fsanitize-undefined-trap-on-error",
    ]);
}

#[test]
fn the_example_adds_up_even_without_exceptions() {
    let flags = ["-std=c++11", "-fno-exceptions"];
    build_and_run("../../../examples/mailbox.cpp", &flags).prints("5050\n");
}
