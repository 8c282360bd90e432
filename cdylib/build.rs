//! Names the shared library.

use std::env;
use std::os::unix::fs::symlink;
use std::path::PathBuf;

const SONAME: &str = "liblockwork.so.0";

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-link-arg=-Wl,-soname,{SONAME}");
    // Locks may refer to the library's tables, so `dlclose` must leave it mapped.
    println!("cargo::rustc-link-arg=-Wl,-z,nodelete");
    // `pthread_atfork` is in libc's static part, which GNU ld searches only for what came before.
    println!("cargo::rustc-link-arg=-lc");
    println!("cargo::rustc-link-arg=-Wl,-z,defs");

    // Lets a program that was linked in the build directory find the library there by its SONAME.
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    if let Some(profile) = out.ancestors().nth(3) {
        // It fails harmlessly when an earlier build has made the link.
        let _ = symlink("liblockwork.so", profile.join(SONAME));
    }
}
