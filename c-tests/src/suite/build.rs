//! Compiles and links the suites, redoing only what is out of date.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::time::SystemTime;
use std::{fs, thread};

use anyhow::{Context, Result};

use super::{SUITES, Subject, Suite};
use crate::platform::{self, LIBRARY, Language, run_tool, source};

/// A source file, and whether it is compiled for `lockwork.h` rather than for pthread.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Unit {
    file: PathBuf,
    for_library: bool,
}

pub fn build_all() -> Result<()> {
    platform::built(LIBRARY)?;
    // These two hold the compiler's flags.
    let common_inputs = ["src/platform.rs", "src/suite/build.rs"].map(source);

    let mut units = BTreeSet::new();
    for suite in SUITES {
        units.extend(units_of(suite)?);
    }
    in_parallel(&units, |unit| unit.compile(&common_inputs))?;
    in_parallel(SUITES, link)
}

fn in_parallel<T: Send>(
    items: impl IntoIterator<Item = T>,
    job: impl Fn(T) -> Result<()> + Sync,
) -> Result<()> {
    thread::scope(|scope| {
        let start = |item| scope.spawn(|| job(item));
        let jobs: Vec<_> = items.into_iter().map(start).collect();
        jobs.into_iter()
            .try_for_each(|job| job.join().expect("a build job panicked"))
    })
}

/// The files of a folder that have one of the extensions, or `path` itself if it is a file.
fn files_in(path: &str, extensions: &[&str]) -> Result<Vec<PathBuf>> {
    let path = source(path);
    if path.is_file() {
        return Ok(vec![path]);
    }
    let mut files = Vec::new();
    for entry in fs::read_dir(&path).with_context(|| path.display().to_string())? {
        let file = entry?.path();
        if extensions.iter().any(|it| has_extension(&file, it)) {
            files.push(file);
        }
    }
    files.sort();
    Ok(files)
}

fn has_extension(file: &Path, extension: &str) -> bool {
    file.extension().is_some_and(|it| it == extension)
}

fn units_of(suite: &Suite) -> Result<Vec<Unit>> {
    let for_library = suite.subject == Subject::Linked;
    let mut units = Vec::new();
    for path in ["harness"].iter().chain(suite.sources) {
        let files = files_in(path, &["c", "cpp"])?;
        units.extend(files.into_iter().map(|file| Unit { file, for_library }));
    }
    Ok(units)
}

fn is_fresh<'a>(output: &Path, inputs: impl IntoIterator<Item = &'a PathBuf>) -> bool {
    let changed = |path: &Path| -> Option<SystemTime> { path.metadata().ok()?.modified().ok() };
    let built = changed(output);
    (inputs.into_iter()).all(|input| changed(input).is_some_and(|time| Some(time) < built))
}

impl Unit {
    fn is_cxx(&self) -> bool {
        has_extension(&self.file, "cpp")
    }

    fn object(&self) -> Result<PathBuf> {
        let name = self.file.strip_prefix(source(""))?.to_string_lossy();
        let subject = if self.for_library { "lock" } else { "pthread" };
        platform::output(&format!("{subject}-{}.o", name.replace('/', "-")))
    }

    fn compile(&self, common_inputs: &[PathBuf]) -> Result<()> {
        let object = self.object()?;
        // The compiler's own list of the source and its headers, after the object's name.
        let listed = fs::read_to_string(object.with_extension("d")).unwrap_or_default();
        let words = listed.split_whitespace().skip(1);
        let inputs: Vec<_> = words.filter(|&it| it != "\\").map(PathBuf::from).collect();
        if inputs.contains(&self.file) && is_fresh(&object, common_inputs.iter().chain(&inputs)) {
            return Ok(());
        }
        let (language, standard) = match self.is_cxx() {
            true => (Language::Cxx, "-std=gnu++20"),
            false => (Language::C, "-std=gnu11"),
        };
        run_tool(
            platform::compiler(language)
                .args([standard, "-MMD", "-D_GNU_SOURCE", "-I"])
                .arg(source("harness"))
                .args(self.for_library.then_some("-DSUBJECT_LIBRARY"))
                .arg("-c")
                .arg(&self.file)
                .arg("-o")
                .arg(object),
        )?;
        Ok(())
    }
}

fn link(suite: &Suite) -> Result<()> {
    let units = units_of(suite)?;
    let objects = units.iter().map(Unit::object).collect::<Result<Vec<_>>>()?;
    let program = suite.program()?;
    let glibc = platform::other_glibc();
    // Another glibc may be in another folder each time.
    if glibc.is_none() && is_fresh(&program, &objects) {
        return Ok(());
    }
    let language = match units.iter().any(Unit::is_cxx) {
        true => Language::Cxx,
        false => Language::C,
    };
    let mut linker = platform::compiler(language);
    // Lazy binding would run the dynamic linker on the smallest stack, and under the trap flag.
    linker.args(objects).args(["-Wl,-z,now", "-o"]).arg(program);
    if let Some(dir) = glibc {
        linker.args(platform::glibc_arguments(&dir)?);
    }
    if suite.subject != Subject::Pthread {
        linker.args(platform::library_search_path());
    }
    run_tool(linker.args((suite.subject == Subject::Linked).then_some("-llockwork")))?;
    Ok(())
}
