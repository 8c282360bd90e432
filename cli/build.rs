//! Builds the drop-in for the command to embed, so that `lockwork` works as a single file.
//!
//! Stable cargo cannot make one package depend on another's `cdylib`, hence a second cargo. It has
//! a target folder of its own, since ours is locked while this script runs.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, io};

/// Everything in the workspace that goes into the drop-in.
const INPUTS: [&str; 5] = ["Cargo.toml", "Cargo.lock", "build.rs", "src", "preload"];

fn main() {
    let out = PathBuf::from(variable("OUT_DIR"));
    println!("cargo::rerun-if-env-changed=RUSTC_WORKSPACE_WRAPPER");
    let library = if under_clippy() {
        // Clippy links nothing, and keeps its results apart from a real build's.
        let empty = out.join("empty");
        fs::write(&empty, []).expect("write to OUT_DIR");
        empty
    } else {
        build_drop_in(&out.join("drop-in"))
    };
    let library = library.display();
    println!("cargo::rustc-env=LOCKWORK_EMBEDDED_DROP_IN={library}");
}

fn under_clippy() -> bool {
    env::var_os("RUSTC_WORKSPACE_WRAPPER").is_some_and(|w| Path::new(&w).ends_with("clippy-driver"))
}

fn build_drop_in(target_dir: &Path) -> PathBuf {
    let workspace = Path::new("..");
    for input in INPUTS.map(|input| workspace.join(input)) {
        // Cargo counts a missing file as always changed.
        if input.exists() {
            println!("cargo::rerun-if-changed={}", input.display());
        }
    }

    // The compiler, its flags and the job server are inherited through the environment.
    let target = variable("TARGET");
    let mut cargo = Command::new(variable("CARGO"));
    cargo
        .current_dir(workspace)
        .args(["build", "--release", "--package", "lockwork-preload"])
        .args(["--target", &target, "--target-dir"])
        .arg(target_dir)
        .env("CARGO_BUILD_BUILD_DIR", target_dir)
        .stdout(io::stderr());
    if let Some(linker) = env::var_os("RUSTC_LINKER") {
        let target = target.to_uppercase().replace(['-', '.'], "_");
        cargo.env(format!("CARGO_TARGET_{target}_LINKER"), linker);
    }
    let status = cargo.status().expect("start cargo");
    assert!(status.success(), "the drop-in did not build");

    target_dir.join(format!("{target}/release/liblockwork_preload.so"))
}

fn variable(name: &str) -> String {
    env::var(name).unwrap_or_else(|error| panic!("{name}: {error}"))
}
