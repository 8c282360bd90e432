//! Builds the drop-in for the command to embed, so that `lockwork` works as a single file.
//!
//! Stable cargo cannot make one package depend on another's `cdylib`, hence a second cargo. It has
//! a target folder of its own, since ours is locked while this script runs. `LOCKWORK_DROP_IN` names a
//! drop-in that is already built, and saves that.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, io};

/// What goes into the drop-in, beside the sources that cargo lists.
const MANIFESTS: [&str; 3] = ["Cargo.toml", "Cargo.lock", "preload/Cargo.toml"];

fn main() {
    let out = PathBuf::from(variable("OUT_DIR"));
    println!("cargo::rerun-if-env-changed=RUSTC_WORKSPACE_WRAPPER");
    println!("cargo::rerun-if-env-changed=LOCKWORK_DROP_IN");
    let library = if let Some(built) = env::var_os("LOCKWORK_DROP_IN") {
        built.into()
    } else if under_clippy() {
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

    let library = target_dir.join(format!("{target}/release/liblockwork_preload.so"));
    let manifests = MANIFESTS.map(|name| workspace.join(name));
    for input in sources_of(&library, target_dir).iter().chain(&manifests) {
        println!("cargo::rerun-if-changed={}", input.display());
    }
    library
}

/// Reads the make rule that cargo leaves beside `library`, and omits what the build generated.
fn sources_of(library: &Path, target_dir: &Path) -> Vec<PathBuf> {
    let rule = fs::read_to_string(library.with_extension("d")).expect("cargo lists the sources");
    // A space in a path is escaped.
    let rule = rule.replace("\\ ", "\0");
    let paths =
        (rule.split_whitespace().skip(1)).map(|word| PathBuf::from(word.replace('\0', " ")));
    paths.filter(|path| !path.starts_with(target_dir)).collect()
}

fn variable(name: &str) -> String {
    env::var(name).unwrap_or_else(|error| panic!("{name}: {error}"))
}
