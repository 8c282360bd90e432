//! Runs locks on a many-core machine in virtual time. `docs/simulator.md` describes the model.
//!
//! Each of these depends only on those after it: `hunt`, `report`, `studies`, `runner`,
//! `trial`, `programs`, `locks`, `emulator`, `model`.

mod emulator;
mod files;
mod hunt;
mod locks;
mod model;
mod options;
mod programs;
mod report;
mod runner;
mod studies;
mod trial;

use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::error::ErrorKind::ArgumentConflict;
use clap::{CommandFactory, Parser, ValueEnum};

use files::{check_writable, write};
use hunt::Simulated;
use model::machine::Machine;
use options::{Command, Options};
use programs::Shape;
use report::{docs, page, plot, tables};
use runner::Runner;
use studies::claims::{Claim, Topic};
use studies::defaults::{self, MACHINES, Spans};
use studies::sweep::Sweep;
use trial::Trial;

fn main() -> ExitCode {
    // SAFETY: it installs no handler. Piped to `head`, the program ends quietly, as filters do.
    unsafe { libc::signal(libc::SIGPIPE, libc::SIG_DFL) };
    let Options { command, runner } = Options::parse();
    let done = match command {
        Command::Sweep {
            machine,
            span,
            html,
        } => sweep(&runner, machine, span, html.as_deref()),
        Command::Run {
            machine,
            lock,
            shape,
            span,
        } => run(&runner, &machine, &lock, &shape, span),
        Command::Check { topics, full } => check(&runner, &topics, full),
        Command::Pair { docs } => pair(&runner, docs.as_deref()),
        Command::Docs { folder } => refresh_docs(&runner, &folder),
        Command::Hunt { machine, options } => match venues(&runner, &machine) {
            Ok(venues) => return lockwork_hunt::run(&options, &venues),
            Err(error) => Options::command().error(ArgumentConflict, error).exit(),
        },
        Command::Trial { trial } => runner.serve(&trial),
    };
    match done {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("simulator: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn sweep(runner: &Runner, machine: &'static Machine, span: u64, html: Option<&Path>) -> Result<()> {
    html.map(check_writable).transpose()?;
    let ours = runner.load()?.names();
    let sweep = runner.answer(|ask| Sweep::new(ask, machine, span, &ours))?;
    if let Some(file) = html {
        write(file, &page::page(&sweep)?)?;
    }
    println!("{}", page::preamble(&sweep));
    for chart in &sweep.charts {
        let table = tables::curves(&chart.cores, &chart.curves);
        println!("\n{}. {}\n{table}", chart.family.title, chart.family.text);
    }
    if let Some(file) = html {
        println!("\nThe plots are in {}", file.display());
    }
    Ok(())
}

fn run(
    runner: &Runner,
    machines: &[&Machine],
    locks: &[String],
    shapes: &[Shape],
    span: u64,
) -> Result<()> {
    let mut trials = Vec::new();
    for machine in machines {
        for &shape in shapes {
            let trial = |lock: &String| Trial::new(machine.name, shape, lock, span);
            trials.extend(locks.iter().map(trial));
        }
    }
    println!("{}", tables::rows(&runner.run(trials)?));
    Ok(())
}

fn check(runner: &Runner, topics: &[Topic], full: bool) -> Result<()> {
    let topics = match topics {
        [] => Topic::value_variants(),
        chosen => chosen,
    };
    let spans = if full { Spans::FULL } else { Spans::QUICK };
    let claims: Vec<Claim> =
        runner.answer(|ask| topics.iter().flat_map(|t| t.claims(ask, spans)).collect())?;
    println!("{}", tables::claims(&claims));
    let failed = claims.iter().filter(|claim| !claim.holds()).count();
    ensure!(failed == 0, "{failed} of {} claims fail", claims.len());
    Ok(())
}

fn venues(runner: &Runner, machines: &[&'static Machine]) -> Result<Vec<Simulated>> {
    ensure!(
        !runner.names_files(),
        "the hunt takes no --library, --keep or --json; --drop-in names another build"
    );
    let jobs = runner.jobs()?;
    let venue = |&machine| Simulated { machine, jobs };
    Ok(machines.iter().map(venue).collect())
}

fn pair(runner: &Runner, folder: Option<&Path>) -> Result<()> {
    let cpus = std::thread::available_parallelism()?.get();
    ensure!(cpus >= 2, "this needs two CPUs");
    let table = tables::pair(&runner.answer(studies::pair::compare)?);
    println!("Millions of acquisitions a second\n{table}");
    folder.map_or(Ok(()), |folder| {
        docs::refresh(&folder.join("simulator.md"), "pair", &table)
    })
}

fn refresh_docs(runner: &Runner, folder: &Path) -> Result<()> {
    let [picture, choosing, simulator, turns] =
        ["many-cores.svg", "choosing.md", "simulator.md", "cohort.md"]
            .map(|name| folder.join(name));
    check_writable(&picture)?;
    let (ours, spans) = (runner.load()?.names(), Spans::FULL);
    let sockets = Machine::named("sockets").context("there is no such machine")?;
    let span = options::microseconds(options::SWEEP_MILLISECONDS)?;
    let (sweep, mutex, read_write, condition, cohort) = runner.answer(|ask| {
        (
            Sweep::new(ask, sockets, span, &ours),
            MACHINES.map(|machine| defaults::mutex(ask, machine, spans)),
            defaults::read_write(ask, spans),
            defaults::condition(ask, spans),
            studies::cohort::beside_others(ask, spans),
        )
    })?;

    write(&picture, &plot::plot(sweep.textbook())?)?;
    let curves = sweep.mutexes().into_iter().filter(|curve| {
        !locks::is_peer(&curve.lock) || ["pthread", "ck-clh", "ck-mcs"].contains(&&*curve.lock)
    });
    let kinds = tables::curves(&sweep.textbook().cores, curves);
    docs::refresh(&choosing, "kinds", &kinds)?;
    docs::refresh(&turns, "cohort", &tables::cohort(&cohort))?;
    let [.., on_sockets] = &mutex;
    docs::refresh(&simulator, "mutex", &tables::contests(on_sockets))?;
    docs::refresh(&simulator, "machines", &tables::machines(&mutex))?;
    docs::refresh(&simulator, "read-write", &tables::contests(&read_write))?;
    docs::refresh(&simulator, "condition", &tables::contests(&condition))
}
