//! Compiles and links the suites, redoing only what is out of date.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::time::SystemTime;
use std::{env, fs, thread};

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
    // This executable holds the compiler's flags.
    let mut common_inputs = vec![env::current_exe()?, source("../include/lockwork.h")];
    common_inputs.extend(files_in("harness", &["h"])?);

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
    built.is_some() && inputs.into_iter().all(|input| changed(input) < built)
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
        if is_fresh(&object, common_inputs.iter().chain([&self.file])) {
            return Ok(());
        }
        let (language, standard) = match self.is_cxx() {
            true => (Language::Cxx, "-std=gnu++20"),
            false => (Language::C, "-std=gnu11"),
        };
        run_tool(
            platform::compiler(language)
                .args([standard, "-D_GNU_SOURCE", "-I"])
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
    if is_fresh(&program, &objects) {
        return Ok(());
    }
    let language = match units.iter().any(Unit::is_cxx) {
        true => Language::Cxx,
        false => Language::C,
    };
    let mut linker = platform::compiler(language);
    // Lazy binding would run the dynamic linker on the smallest stack, and under the trap flag.
    linker.args(objects).args(["-Wl,-z,now", "-o"]).arg(program);
    if suite.subject != Subject::Pthread {
        linker.args(platform::library_search_path());
    }
    run_tool(linker.args((suite.subject == Subject::Linked).then_some("-llockwork")))?;
    Ok(())
}
