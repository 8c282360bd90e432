//! Compiles the peers that are written in C and C++.

const PACKAGES: &str = "on Debian, install libunicorn-dev, libck-dev, libnsync-dev and libabsl-dev";

fn main() {
    println!("cargo::rerun-if-changed=../peers/shims");
    println!("cargo::rerun-if-changed=src/locks/abseil.cpp");
    println!("cargo::rerun-if-changed=src/locks/ck_cohort.c");
    cc::Build::new()
        .file("../peers/shims/ck.c")
        .file("src/locks/ck_cohort.c")
        .compile("ck_peers");
    cc::Build::new()
        .cpp(true)
        .std("c++17")
        .file("src/locks/abseil.cpp")
        .compile("abseil_peer");
    pkg_config::probe_library("absl_synchronization").expect(PACKAGES);
    println!("cargo::rustc-link-lib=nsync");
}
