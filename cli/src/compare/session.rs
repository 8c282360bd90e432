//! A program and everything that it starts, in a session of their own.
//!
//! A session, not just a process group, because `timeout` and shells with job control put their
//! children in new groups. It also keeps the terminal's Ctrl-C for us alone.

use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus};
use std::time::{Duration, Instant};
use std::{fs, io, mem, thread};

use nix::sys::prctl;
use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::{Pid, getsid, setsid};

/// How long processes get to clean up after `SIGTERM`, and then to vanish after `SIGKILL`.
const ESCALATION: [(Signal, Duration); 2] = [
    (Signal::SIGTERM, Duration::from_millis(500)),
    (Signal::SIGKILL, Duration::from_secs(5)),
];

pub struct Session {
    /// Reaped last of all, so that its id, which names the session, cannot be given out again.
    pub leader: Child,
}

impl Session {
    pub fn start(command: &mut Command) -> io::Result<Self> {
        let detach = || {
            setsid()?;
            Ok(prctl::set_pdeathsig(Signal::SIGKILL)?)
        };
        // SAFETY: `detach` makes two system calls, and neither allocates nor locks.
        let leader = unsafe { command.pre_exec(detach) }.spawn()?;
        Ok(Self { leader })
    }

    pub fn leader_has_exited(&self) -> io::Result<bool> {
        // Not nix's `waitid`, which fails for a child that a real-time signal has killed.
        let flags = libc::WEXITED | libc::WNOHANG | libc::WNOWAIT;
        // SAFETY: zero is a valid `siginfo_t`; `waitid` sets its pid only if the child has exited.
        unsafe {
            let mut info: libc::siginfo_t = mem::zeroed();
            match libc::waitid(libc::P_PID, self.leader.id(), &mut info, flags) {
                0 => Ok(info.si_pid() != 0),
                _ => Err(io::Error::last_os_error()),
            }
        }
    }

    /// Ends whatever is left, which would otherwise compete with the next run for the processors,
    /// and returns the leader's status.
    pub fn end(mut self) -> io::Result<ExitStatus> {
        for (signal, patience) in ESCALATION {
            self.send(signal);
            let since = Instant::now();
            while self.members().any(is_alive) && since.elapsed() < patience {
                thread::sleep(Duration::from_millis(2));
            }
        }
        self.leader.wait()
    }

    fn id(&self) -> Pid {
        Pid::from_raw(self.leader.id() as i32)
    }

    fn send(&self, signal: Signal) {
        // A failure means that the process has gone already, or is beyond our reach.
        let _ = killpg(self.id(), signal);
        let in_other_group = |pid: &Pid| nix::unistd::getpgid(Some(*pid)) != Ok(self.id());
        for member in self.members().filter(in_other_group) {
            let _ = kill(member, signal);
        }
    }

    fn members(&self) -> impl Iterator<Item = Pid> {
        let processes = fs::read_dir("/proc").into_iter().flatten().flatten();
        processes
            .filter_map(|entry| entry.file_name().to_str()?.parse().ok())
            .map(Pid::from_raw)
            .filter(|&pid| getsid(Some(pid)) == Ok(self.id()))
    }
}

/// A zombie is dead once it is down to its first thread.
fn is_alive(pid: Pid) -> bool {
    fs::read(format!("/proc/{pid}/status")).is_ok_and(|status| {
        let status = String::from_utf8_lossy(&status);
        !(status.contains("\nState:\tZ") && status.contains("\nThreads:\t1\n"))
    })
}
