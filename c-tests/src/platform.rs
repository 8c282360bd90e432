//! Where the libraries are, and how programs are compiled for them and started.
//!
//! | variable | default |
//! | --- | --- |
//! | `LOCKWORK_TEST_TARGET` | the host's triple; `cc` finds the compiler for it |
//! | `LOCKWORK_TEST_LIBS` | the folder that this test was built in, such as `target/release` |
//! | `LOCKWORK_TEST_EMULATOR` | none; a qemu-user binary that runs the target's programs |
//! | `LOCKWORK_TEST_GLIBC` | the system's; the folder of another glibc, on which the suites then run |

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, iter};

use anyhow::{Context, Result, ensure};

pub const LIBRARY: &str = "liblockwork.so";
pub const ARCHIVE: &str = "liblockwork.a";
pub const DROP_IN: &str = "liblockwork_preload.so";

#[derive(Clone, Copy, PartialEq)]
pub enum Language {
    C,
    Cxx,
}

/// A path inside `c-tests/`.
pub fn source(relative: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(relative)
}

fn library_dir() -> PathBuf {
    env::var_os("LOCKWORK_TEST_LIBS").map_or_else(
        || {
            let test = env::current_exe().expect("a test knows its own path");
            test.ancestors().nth(2).expect("it is in deps/").into()
        },
        |dir| std::path::absolute(dir).expect("LOCKWORK_TEST_LIBS is not empty"),
    )
}

/// The path of [`LIBRARY`], [`ARCHIVE`] or [`DROP_IN`], which `cargo test` does not build.
pub fn built(library: &str) -> Result<PathBuf> {
    let path = library_dir().join(library);
    ensure!(
        path.exists(),
        "{} is missing: run `cargo build --release --workspace` first",
        path.display()
    );
    Ok(path)
}

/// A path for a test's own output, in a folder that exists.
pub fn output(name: &str) -> Result<PathBuf> {
    let dir = library_dir().join("c-tests");
    fs::create_dir_all(&dir)?;
    Ok(dir.join(name))
}

pub fn emulator() -> Option<OsString> {
    env::var_os("LOCKWORK_TEST_EMULATOR")
}

/// The folder of a glibc to use in place of the system's.
pub fn other_glibc() -> Option<PathBuf> {
    let dir = env::var_os("LOCKWORK_TEST_GLIBC")?;
    Some(std::path::absolute(dir).expect("LOCKWORK_TEST_GLIBC is not empty"))
}

/// Linker arguments that put a program, and every library that it loads, on the glibc in `dir`.
pub fn glibc_arguments(dir: &Path) -> Result<[String; 2]> {
    let mut files = fs::read_dir(dir).with_context(|| dir.display().to_string())?;
    let loader = files
        .find_map(|file| {
            Some(file.ok()?).filter(|it| it.file_name().as_bytes().starts_with(b"ld-"))
        })
        .with_context(|| format!("{} holds no dynamic loader", dir.display()))?;
    Ok([
        format!("-Wl,--dynamic-linker={}", loader.path().display()),
        // Unlike a RUNPATH, an RPATH also holds for the libraries' own dependencies.
        format!("-Wl,--disable-new-dtags,-rpath,{}", dir.display()),
    ])
}

/// The target's compiler, with every warning an error and `lockwork.h` on the include path.
pub fn compiler(language: Language) -> Command {
    let host = format!("{}-unknown-linux-gnu", env::consts::ARCH);
    let target = env::var("LOCKWORK_TEST_TARGET").unwrap_or_else(|_| host.clone());
    cc::Build::new()
        .cargo_metadata(false)
        .host(&host)
        .target(&target)
        .cpp(language == Language::Cxx)
        .opt_level(1)
        .debug(true)
        .warnings(true)
        .extra_warnings(true)
        .warnings_into_errors(true)
        .include(source("../include"))
        .flag("-pthread")
        .get_compiler()
        .to_command()
}

/// Linker arguments that let a program find the library, whether it links it or opens it.
pub fn library_search_path() -> [String; 2] {
    let dir = library_dir();
    ["-L", "-Wl,-rpath,"].map(|flag| format!("{flag}{}", dir.display()))
}

/// Runs a build tool and returns what it printed.
pub fn run_tool(command: &mut Command) -> Result<String> {
    // A compiler's `Debug` form lists the whole environment, which does not belong in a log.
    let words = iter::once(command.get_program()).chain(command.get_args());
    let line = words.collect::<Vec<_>>().join(" ".as_ref());
    let line = line.display();
    let output = command.output().with_context(|| line.to_string())?;
    let errors = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{line}\n{errors}");
    Ok(String::from_utf8(output.stdout)?.trim_end().into())
}

/// Compiles one file of `c-tests/` into the program `name`, linked with the library.
pub fn build_program(
    name: &str,
    file: &str,
    language: Language,
    flags: &[&str],
) -> Result<PathBuf> {
    built(LIBRARY)?;
    let program = output(name)?;
    run_tool(
        compiler(language)
            .args(flags)
            .arg(source(file))
            .args(library_search_path())
            .args(["-llockwork", "-o"])
            .arg(&program),
    )?;
    Ok(program)
}

/// Compiles one C file of `c-tests/` into the program `name`, without the library.
pub fn build_plain(name: &str, file: &str, flags: &[&str]) -> Result<PathBuf> {
    let program = output(name)?;
    let mut compiler = compiler(Language::C);
    if let Some(dir) = other_glibc() {
        compiler.args(glibc_arguments(&dir)?);
    }
    run_tool(
        compiler
            .arg(source(file))
            .args(flags)
            .arg("-o")
            .arg(&program),
    )?;
    Ok(program)
}

/// The full path of one of the target's system libraries, if it is installed.
pub fn system_library(name: &str) -> Option<PathBuf> {
    let path = run_tool(compiler(Language::C).arg(format!("-print-file-name={name}"))).ok()?;
    Path::new(&path).is_absolute().then(|| path.into())
}

/// A command that runs one of the target's programs with these variables and no others.
pub fn launch(program: &Path, variables: &[(&str, String)]) -> Command {
    let Some(emulator) = emulator() else {
        let mut command = Command::new(program);
        command.env_clear().envs(variables.iter().cloned());
        return command;
    };
    // In its own environment, LD_PRELOAD would apply to the emulator.
    let mut command = Command::new(emulator);
    command.env_clear();
    for (name, value) in variables {
        command.arg("-E").arg(format!("{name}={value}"));
    }
    command.arg(program);
    command
}
