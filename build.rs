//! Compiles the few lines of C, and keeps the header up to date.

#[cfg(feature = "header")]
#[path = "build/header.rs"]
mod header;

use std::env;

const C_SOURCES: [&str; 2] = ["src/sys/cancel.c", "src/sys/checkers/tsan.c"];

fn main() {
    for source in C_SOURCES {
        println!("cargo::rerun-if-changed={source}");
    }
    // On any other target, leave the explaining to the compile error in src/lib.rs.
    if env::var("TARGET").is_ok_and(|target| is_supported(&target)) {
        cc::Build::new()
            .files(C_SOURCES)
            .flag("-fasynchronous-unwind-tables")
            .compile("lockwork_c");
    }

    #[cfg(feature = "header")]
    header::update();
}

fn is_supported(target: &str) -> bool {
    target.ends_with("-linux-gnu")
        && (target.starts_with("x86_64-") || target.starts_with("aarch64-"))
}
