//! Makes trials, each in a process of its own and several at a time.

use std::cell::RefCell;
use std::collections::HashSet;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::num::NonZero;
use std::path::PathBuf;
use std::process::Command;
use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::{env, fs, thread};

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressStyle};

use crate::emulator;
use crate::files::{check_writable, write};
use crate::locks::{self, Lockwork};
use crate::model::machine::Machine;
use crate::trial::{Ask, Figures, HOST, Row, Trial};

#[derive(clap::Args)]
pub struct Runner {
    /// The build of liblockwork.so to run [default: the one beside this program]
    #[arg(long, global = true, value_name = "FILE")]
    library: Option<PathBuf>,

    /// How many trials to simulate at a time [default: one for each CPU]
    #[arg(long, global = true, value_name = "N")]
    jobs: Option<NonZero<usize>>,

    /// Keep simulated figures in this folder and reuse them: Lockwork's while the library is the
    /// same, and the peers' until you empty it
    #[arg(long, global = true, value_name = "FOLDER")]
    keep: Option<PathBuf>,

    /// Write every trial's figures as JSON
    #[arg(long, global = true, value_name = "FILE")]
    json: Option<PathBuf>,
}

impl Runner {
    fn library(&self) -> Result<PathBuf> {
        match &self.library {
            Some(path) => Ok(path.clone()),
            None => Ok(env::current_exe()?.with_file_name("liblockwork.so")),
        }
    }

    pub fn jobs(&self) -> Result<usize> {
        Ok((self.jobs.map_or_else(thread::available_parallelism, Ok)?).get())
    }

    /// Whether any option that names a file or a folder was given.
    pub fn names_files(&self) -> bool {
        self.library.is_some() || self.keep.is_some() || self.json.is_some()
    }

    pub fn load(&self) -> Result<Lockwork> {
        Lockwork::load(&self.library()?)
    }

    /// Calls `study` twice: with blank figures, to learn which trials it asks for, and then with theirs.
    pub fn answer<T>(&self, study: impl Fn(Ask) -> T) -> Result<T> {
        let asked = RefCell::new(Vec::new());
        study(&|trial| {
            asked.borrow_mut().push(trial);
            Figures::default()
        });
        let rows = self.run(asked.take())?;
        Ok(study(&|trial| {
            let row = rows.iter().find(|row| row.trial == trial);
            row.expect("a study asks for the same trials each time")
                .figures
        }))
    }

    /// Makes each distinct trial once, unless one of them cannot be made.
    pub fn run(&self, mut trials: Vec<Trial>) -> Result<Vec<Row>> {
        let mut seen = HashSet::new();
        trials.retain(|trial| seen.insert(trial.clone()));
        let ours = self.load()?;
        for trial in &trials {
            trial.program(&ours).with_context(|| trial.to_string())?;
        }
        self.json.as_deref().map(check_writable).transpose()?;

        let figures = self.make_all(&trials)?;
        let rows = trials.into_iter().zip(figures);
        let rows: Vec<_> = rows
            .map(|(trial, figures)| Row { trial, figures })
            .collect();
        if let Some(file) = &self.json {
            write(
                file,
                &format!("{:#}\n", serde_json::json!({ "results": rows })),
            )?;
        }
        Ok(rows)
    }

    fn make_all(&self, trials: &[Trial]) -> Result<Vec<Figures>> {
        let style = ProgressStyle::with_template("{bar:30} {pos}/{len} {elapsed} {wide_msg}")?;
        let bar = ProgressBar::new(trials.len() as u64).with_style(style);
        let figures: Vec<_> = trials.iter().map(|_| OnceLock::new()).collect();
        let next = AtomicUsize::new(0);
        let take = || trials.iter().zip(&figures).nth(next.fetch_add(1, Relaxed));
        let work = || -> Result<()> {
            while let Some((trial, slot)) = take() {
                bar.set_message(trial.to_string());
                let made = self.recall_or_make(trial);
                // A failure leaves the other workers nothing more to take.
                let made = made.inspect_err(|_| next.store(trials.len(), Relaxed));
                let _ = slot.set(made.with_context(|| trial.to_string())?);
                bar.inc(1);
            }
            Ok(())
        };
        let jobs = match trials.iter().any(|trial| trial.machine == HOST) {
            true => 1,
            false => self.jobs()?,
        };
        let ended = thread::scope(|scope| {
            let workers = (0..jobs.min(trials.len())).map(|_| scope.spawn(work));
            let mut workers = Vec::from_iter(workers).into_iter();
            workers.try_for_each(|worker| worker.join().expect("no worker panics"))
        });
        bar.finish_and_clear();
        ended.map(|()| {
            figures
                .into_iter()
                .filter_map(OnceLock::into_inner)
                .collect()
        })
    }

    fn recall_or_make(&self, trial: &Trial) -> Result<Figures> {
        let Some(folder) = self.keep.as_ref().filter(|_| trial.machine != HOST) else {
            return self.make(trial);
        };
        let library = match locks::is_peer(&trial.lock) {
            true => Vec::new(),
            false => fs::read(self.library()?)?,
        };
        let key = BuildHasherDefault::<DefaultHasher>::new().hash_one((trial, library));
        let file = folder.join(format!("{key:016x}.json"));
        if let Ok(Ok(figures)) = fs::read(&file).map(|kept| serde_json::from_slice(&kept)) {
            return Ok(figures);
        }
        let figures = self.make(trial)?;
        fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))?;
        write(&file, &serde_json::to_string(&figures)?)?;
        Ok(figures)
    }

    fn make(&self, trial: &Trial) -> Result<Figures> {
        let mut command = Command::new(env::current_exe()?);
        command.arg("trial").arg(serde_json::to_string(trial)?);
        command.arg("--library").arg(self.library()?);
        if let Some(machine) = Machine::named(&trial.machine) {
            emulator::prepare(&mut command, machine);
        }
        let output = command.output()?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        let status = output.status;
        ensure!(status.success(), "{} ({status})", complaint.trim());
        Ok(serde_json::from_slice(&output.stdout)?)
    }

    /// The child's side of [`make`](Self::make).
    pub fn serve(&self, trial: &str) -> Result<()> {
        let made = serde_json::from_str::<Trial>(trial)?.make(&self.load()?);
        match &made {
            Ok(figures) => println!("{}", serde_json::to_string(figures)?),
            Err(error) => eprintln!("{error:#}"),
        }
        // SAFETY: it has no precondition. `exit` could wait for a lock that a simulated thread holds.
        unsafe { libc::_exit(made.is_err().into()) }
    }
}
