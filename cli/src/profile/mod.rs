//! `lockwork profile`: which lock hurts, and what can be done about it?
//!
//! | module | its job |
//! | --- | --- |
//! | `text`, `page`, `folded`, `timeline` | the forms of the report |
//! | `analyse`, `verdict`, `notes` | building it |
//! | `collect`, `supervise` | watching the program run |
//! | `deadlock`, `cycles`; `snapshot`, `spans`, `gather` | what is taken from the records |
//! | `report`, `figures` | what the report holds |
//! | `inbox`, `folder`, `family`, `records` | getting and reading the records |
//! | `census`, `absence`, `procfs` | the processes, recorded or not |
//! | `symbols`, `object_file`, `frame`, `words` | names |

mod absence;
mod analyse;
mod census;
mod collect;
mod cycles;
mod deadlock;
mod family;
mod figures;
mod folded;
mod folder;
mod frame;
mod gather;
mod inbox;
mod notes;
mod object_file;
mod page;
mod procfs;
mod rank;
mod records;
mod report;
mod snapshot;
mod spans;
mod supervise;
mod symbols;
mod text;
mod timeline;
mod verdict;
mod words;

use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;
use std::process::{ExitCode, ExitStatus};
use std::time::Duration;

use anyhow::Result;
use lockwork::Wait;
use lockwork::sys::clock;
use nix::time::ClockId;

use crate::launch::{self, DropIn, Lock, Program, RWLOCK_VARIABLE, ReportFile, RwLockOption};
use collect::Collector;
use report::Run;
use supervise::Supervisor;
use symbols::Symbols;

/// The least and the most time between looks at the running program. Between them, looking takes
/// a fixed share of one CPU.
const PERIODS: [Duration; 2] = [Duration::from_millis(20), Duration::from_millis(250)];
const REST_PER_LOOK: u32 = 100;

#[derive(clap::Args)]
pub struct Args {
    /// The lock to profile the program on; `pthread` is glibc's own
    #[arg(long, value_name = "KIND", value_parser = launch::lock_parser())]
    #[arg(default_value = "pthread")]
    lock: Lock,

    /// How waiters wait, for the kinds that have a choice
    #[arg(long, value_name = "POLICY", value_parser = launch::wait_parser())]
    wait: Option<Wait>,

    #[command(flatten)]
    rwlock: RwLockOption,

    /// Go on after the program has exited, until its last descendant has or until Ctrl-C
    #[arg(long)]
    follow: bool,

    /// Write the whole report to FILE as JSON
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,

    /// Write a page with the verdict, the table, wait histograms and a flame graph to FILE
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,

    /// Write the stacks that waited to FILE, in nanoseconds, for flame-graph tools
    #[arg(long, value_name = "FILE")]
    folded: Option<PathBuf>,

    /// Write the waits and the holds that caused them to FILE, for Perfetto; 32 MiB at most
    #[arg(long, value_name = "FILE")]
    timeline: Option<PathBuf>,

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
    let timeline = ReportFile::open(args.timeline)?;
    let wait = args.wait.unwrap_or(Wait::Default);
    let mut command = DropIn::find_for_any_user()?.command(&program, args.lock, wait);
    command.envs(args.rwlock.chosen()?.map(|it| (RWLOCK_VARIABLE, it.name())));

    let mut supervisor = Supervisor::new(&mut command)?;
    let mut collector = Collector::new(&mut command, timeline.is_some())?;
    launch::reclose_streams();
    let began = clock::now();
    (supervisor.start(&mut command)).map_err(|error| program.cannot_start(error))?;

    let mut symbols = Symbols::default();
    let status = watch(&mut supervisor, &mut collector, &mut symbols, args.follow)?;
    let run = Run::new(
        &program,
        args.lock,
        args.follow,
        status,
        clock::now() - began,
    );
    let mut collected = collector.finish(supervisor.is_told_to_stop || status.code().is_none());
    drop(supervisor);

    let report = analyse::report(run, &mut collected, &mut symbols);
    say(&text::report(&report));
    // One file that fails does not cost the others.
    let written = [
        json.map(|file| file.write_json(&report)),
        folded.map(|file| file.write(folded::stacks(&report))),
        html.map(|file| file.write(page::page(&report)?)),
        timeline.zip(collected.spans).map(|(file, spans)| {
            let names = &collected.findings.thread_names;
            file.write(timeline::trace(&report, &spans, names, began, &mut symbols))
        }),
    ];
    written.into_iter().flatten().collect::<Result<()>>()?;
    Ok(supervise::pass_on(status))
}

/// Looks at the processes again and again, the last time after the profile is over.
fn watch(
    supervisor: &mut Supervisor,
    collector: &mut Collector,
    symbols: &mut Symbols,
    follow: bool,
) -> Result<ExitStatus> {
    let cpu_time = || ClockId::CLOCK_THREAD_CPUTIME_ID.now().map(Duration::from);
    let (mut period, mut empty_looks, mut has_said) = (PERIODS[0] / 4, 0, false);
    loop {
        supervisor.wait(period)?;
        let before = cpu_time()?;
        for news in collector.look(symbols) {
            say(&text::news(&news));
        }
        period = ((cpu_time()? - before) * REST_PER_LOOK).clamp(PERIODS[0], PERIODS[1]);

        let Some(status) = supervisor.status else {
            continue;
        };
        // This process may have inherited children that are not the program's. The census can tell
        // them apart, but one look may miss a process that forks and exits.
        empty_looks = if collector.living() == Some(0) {
            empty_looks + 1
        } else {
            0
        };
        if !follow || supervisor.is_told_to_stop || supervisor.is_childless || empty_looks > 2 {
            return Ok(status);
        }
        if empty_looks == 0 && !std::mem::replace(&mut has_said, true) {
            say(
                "lockwork: the program has ended; following its descendants until they do, or until Ctrl-C\n",
            );
        }
    }
}

/// Writes to standard error in one piece. The program and the files matter more than whether
/// anyone is still reading.
fn say(text: &str) {
    let _ = std::io::stderr().write_all(text.as_bytes());
}
