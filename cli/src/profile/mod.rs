//! `lockwork profile`: which mutex hurts?
//!
//! The drop-in records into a file for each process. This side makes the [`folder`] for those
//! files, [`supervise`]s the program while it looks for a [`deadlock`], copies each file into a
//! [`snapshot`], resolves its [`symbols`], and builds one [`report`] that is shown in four forms.

mod analyse;
mod deadlock;
mod folded;
mod folder;
mod frame;
#[allow(dead_code)] // Part of it is for the writer alone.
#[path = "../../../preload/src/profile/layout.rs"]
mod layout;
mod object_file;
mod page;
mod rank;
mod records;
mod report;
mod snapshot;
mod supervise;
mod symbols;
mod text;

use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::Result;
use lockwork::Wait;

use crate::launch::{self, DropIn, Lock, Program, ReportFile};
use deadlock::Watch;
use folder::Folder;
use report::Run;
use supervise::Supervisor;
use symbols::Symbols;

/// How often the records are looked at while the program runs.
const PERIOD: Duration = Duration::from_millis(50);

#[derive(clap::Args)]
pub struct Args {
    /// The lock to profile the program on; `pthread` is glibc's own
    #[arg(long, value_name = "KIND", value_parser = launch::lock_parser())]
    #[arg(default_value = "pthread")]
    lock: Lock,

    /// How waiters wait, for the kinds that have a choice
    #[arg(long, value_name = "POLICY", value_parser = launch::wait_parser())]
    wait: Option<Wait>,

    /// Write the whole report to FILE as JSON
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,

    /// Write a page with the table, wait histograms and a flame graph to FILE
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,

    /// Write the stacks that waited to FILE, in nanoseconds, for flame-graph tools
    #[arg(long, value_name = "FILE")]
    folded: Option<PathBuf>,

    /// The program and its arguments
    #[arg(value_name = "PROGRAM", required = true, trailing_var_arg = true)]
    #[arg(value_hint = clap::ValueHint::CommandWithArguments)]
    program: Vec<OsString>,
}

pub fn main(args: Args) -> Result<ExitCode> {
    let program = Program::find(&args.program)?;
    let json = ReportFile::open(args.json)?;
    let html = ReportFile::open(args.html)?;
    let folded = ReportFile::open(args.folded)?;
    let wait = args.wait.unwrap_or(Wait::Default);
    let mut command = DropIn::find_for_any_user()?.command(&program, args.lock, wait);

    let supervisor = Supervisor::new(&mut command)?;
    let mut folder = Folder::create()?;
    command.env(layout::VARIABLE, folder.path());
    launch::reclose_streams();
    let began = Instant::now();
    let mut child = command
        .spawn()
        .map_err(|error| program.cannot_start(error))?;

    let (mut symbols, mut watch) = (Symbols::default(), Watch::default());
    let status = loop {
        if let Some(status) = supervisor.wait(&mut child, PERIOD)? {
            break status;
        }
        folder.poll();
        for news in watch.look(folder.live(), &mut symbols) {
            say(&text::news(&news));
        }
    };
    let run = Run::new(&program, args.lock, status, began.elapsed());
    let recorded = folder.finish();
    drop(supervisor);

    let report = analyse::report(run, &recorded, watch.into_deadlocks(), &mut symbols);
    say(&text::report(&report));
    // One file that fails does not cost the others.
    let written = [
        json.map(|file| file.write_json(&report)),
        folded.map(|file| file.write(folded::stacks(&report))),
        html.map(|file| file.write(page::page(&report)?)),
    ];
    written.into_iter().flatten().collect::<Result<()>>()?;
    Ok(supervise::pass_on(status))
}

/// Writes to standard error in one piece. The program and the files matter more than whether
/// anyone is still reading.
fn say(text: &str) {
    let _ = std::io::stderr().write_all(text.as_bytes());
}
