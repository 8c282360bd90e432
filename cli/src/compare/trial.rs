//! One run of the program.

use std::io;
use std::os::fd::AsFd;
use std::process::{Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::resource::{Usage, UsageWho, getrusage};
use nix::sys::time::{TimeSpec, TimeValLike};
use serde::Serialize;

use super::capture::Capture;
use super::session::Session;
use super::signals::Signals;

/// A longer wait is made in parts, so that no time limit can overflow a `timespec`.
const LONGEST_POLL: Duration = Duration::from_secs(3600);

pub struct Trial {
    pub ending: Ending,
    pub cost: Cost,
    pub stdout: Vec<u8>,
    pub stderr: Vec<u8>,
}

pub enum Ending {
    Exited(ExitStatus),
    Overran(Duration),
    Interrupted,
}

/// What the program used, with the children that it waited for.
#[derive(Clone, Copy, Serialize)]
pub struct Cost {
    pub wall_seconds: f64,
    pub cpu_seconds: f64,
    pub context_switches: i64,
}

/// Runs `command` with no input. Its standard output is kept if the caller has made it a pipe.
/// Nothing that it started is left running.
pub fn run(
    command: &mut Command,
    limit: Option<Duration>,
    signals: &mut Signals,
) -> io::Result<Trial> {
    command.stdin(Stdio::null()).stderr(Stdio::piped());
    let before = getrusage(UsageWho::RUSAGE_CHILDREN)?;
    let start = Instant::now();
    let mut session = Session::start(command)?;
    let watched = watch(&mut session, start, limit, signals);
    let wall = start.elapsed();
    let status = session.end()?;
    let after = getrusage(UsageWho::RUSAGE_CHILDREN)?;

    let (cut_short, [stdout, stderr]) = watched?;
    Ok(Trial {
        ending: cut_short.unwrap_or(Ending::Exited(status)),
        cost: Cost {
            wall_seconds: wall.as_secs_f64(),
            cpu_seconds: (cpu_microseconds(&after) - cpu_microseconds(&before)) as f64 / 1e6,
            context_switches: context_switches(&after) - context_switches(&before),
        },
        stdout: stdout.finish()?,
        stderr: stderr.finish()?,
    })
}

/// Collects output until the program exits, or until there is a reason to cut it short.
fn watch(
    session: &mut Session,
    start: Instant,
    limit: Option<Duration>,
    signals: &mut Signals,
) -> io::Result<(Option<Ending>, [Capture; 2])> {
    let mut streams = [
        Capture::new(session.leader.stdout.take())?,
        Capture::new(session.leader.stderr.take())?,
    ];
    let cut_short = loop {
        // This empties the signal pipe, so an exit after the next check wakes the poll.
        if signals.interruption().is_some() {
            break Some(Ending::Interrupted);
        }
        if session.leader_has_exited()? {
            break None;
        }
        let left = limit.map_or(Duration::MAX, |l| l.saturating_sub(start.elapsed()));
        if left.is_zero() {
            break limit.map(Ending::Overran);
        }

        let sources = streams.iter().filter_map(Capture::fd);
        let mut sources: Vec<_> = (sources.chain([signals.as_fd()]))
            .map(|fd| PollFd::new(fd, PollFlags::POLLIN))
            .collect();
        let timeout = TimeSpec::from(left.min(LONGEST_POLL));
        match ppoll(&mut sources, Some(timeout), None) {
            Ok(_) | Err(Errno::EINTR) => streams.iter_mut().try_for_each(Capture::read)?,
            Err(error) => return Err(error.into()),
        }
    };
    Ok((cut_short, streams))
}

fn cpu_microseconds(usage: &Usage) -> i64 {
    (usage.user_time() + usage.system_time()).num_microseconds()
}

fn context_switches(usage: &Usage) -> i64 {
    usage.voluntary_context_switches() + usage.involuntary_context_switches()
}
