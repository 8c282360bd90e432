//! What must stay true on many cores. Virtual time has no noise, so these can be asserted.

use std::fmt::{self, Display};

use super::cohort::{self, Case};
use super::defaults::{self, Contest, MACHINES, Spans};
use super::shape;
use crate::programs::Shape;
use crate::trial::{Ask, Trial};

#[derive(Clone, Copy)]
pub enum Bound {
    AtLeast(f64),
    AtMost(f64),
}
use Bound::{AtLeast, AtMost};

pub struct Claim {
    pub subject: String,
    pub value: f64,
    pub bound: Bound,
}

impl Claim {
    fn new(subject: String, value: f64, bound: Bound) -> Self {
        Self {
            subject,
            value,
            bound,
        }
    }

    pub fn holds(&self) -> bool {
        match self.bound {
            AtLeast(least) => self.value >= least,
            AtMost(most) => self.value <= most,
        }
    }
}

impl Display for Bound {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            AtLeast(least) => write!(out, "at least {least:.2}"),
            AtMost(most) => write!(out, "at most {most:.2}"),
        }
    }
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Topic {
    /// Queue locks move a constant number of lines, and the ticket lock does not
    Textbook,
    /// The classic locks keep up with their spinning forms and with Concurrency Kit
    Classic,
    /// The default mutex's floors
    Mutex,
    /// The read-write lock's floors
    Rw,
    /// The condition variable's floors
    Cond,
    /// The cohort lock's floors, and the limit on its turns
    Cohort,
}

impl Topic {
    pub fn claims(self, ask: Ask, spans: Spans) -> Vec<Claim> {
        match self {
            Self::Textbook => textbook(ask, spans),
            Self::Classic => classic(ask, spans),
            Self::Mutex => mutex(ask, spans),
            Self::Rw => Vec::from_iter(defaults::read_write(ask, spans).iter().map(read_write)),
            Self::Cond => Vec::from_iter(defaults::condition(ask, spans).iter().map(condition)),
            Self::Cohort => cohort::cases(ask, spans).iter().flat_map(turns).collect(),
        }
    }
}

fn textbook(ask: Ask, spans: Spans) -> Vec<Claim> {
    let growth = |(lock, bound)| {
        let transfers = |text| ask(Trial::new("mesh", shape(text), lock, spans.short)).transfers;
        let subject = format!("{lock} on mesh: transfers on 64 cores / on 16");
        let ratio = transfers("64:100:2000") / transfers("16:100:2000");
        Claim::new(subject, ratio, bound)
    };
    let bounds = [
        ("anderson/spin", AtMost(1.1)),
        ("clh/spin", AtMost(1.1)),
        ("mcs/spin", AtMost(1.1)),
        ("ticket/spin", AtLeast(3.0)),
    ];
    bounds.map(growth).into()
}

fn classic(ask: Ask, spans: Spans) -> Vec<Claim> {
    let keeps_up = |machine, text, lock: &str, other: &str, least| {
        let rate = |lock| ask(Trial::new(machine, shape(text), lock, spans.short)).rate;
        let subject = format!("{lock} on {machine}, {text}: rate / {other}'s");
        Claim::new(subject, rate(lock) / rate(other), AtLeast(least))
    };
    let mut claims = Vec::new();
    for kind in ["ticket", "anderson", "clh", "mcs", "clh-timeout"] {
        for text in ["64:100:2000", "16:200:2000:4"] {
            claims.push(keeps_up(
                "sockets",
                text,
                kind,
                &format!("{kind}/spin"),
                0.8,
            ));
        }
    }
    for text in ["16:100:2000", "64:100:2000"] {
        claims.push(keeps_up("sockets", text, "composite/spin", "backoff", 1.0));
    }
    // The rest of the way to Concurrency Kit is the price of pthread's interface: see docs/choosing.md.
    for (lock, peer) in [("clh/spin", "ck-clh"), ("mcs/spin", "ck-mcs")] {
        claims.push(keeps_up("mesh", "64:100:2000", lock, peer, 0.7));
    }
    claims
}

fn mutex(ask: Ask, spans: Spans) -> Vec<Claim> {
    let (mut claims, mut contests) = (Vec::new(), Vec::new());
    for machine in MACHINES {
        for contest in defaults::mutex(ask, machine, spans) {
            let trial = format!("adaptive on {machine}, {}", contest.shape);
            let subject = format!("{trial}: rate / glibc's");
            claims.push(Claim::new(subject, contest.against_glibc(), AtLeast(0.97)));
            let subject = format!("{trial}: CPU time for each acquisition / glibc's");
            claims.push(Claim::new(subject, contest.cost(), AtMost(1.5)));
            let [ours, glibc] = [contest.ours, contest.glibc].map(|f| f.longest_wait_us / 1e3);
            let subject = format!("{trial}: longest wait, ms");
            claims.push(Claim::new(subject, ours, AtMost((2.0 * glibc).max(1.0))));
            contests.push(contest);
        }
    }
    let subject = "adaptive on all four machines: rate / glibc's, geometric mean";
    let mean = defaults::geometric_mean(&contests, Contest::against_glibc);
    claims.push(Claim::new(subject.into(), mean, AtLeast(1.1)));
    claims
}

fn read_write(contest: &Contest) -> Claim {
    let least = match contest.shape {
        Shape::Contend { reads: 1000, .. } => 5.0,
        _ => 0.9,
    };
    let subject = format!("rw on sockets, {}: rate / the best peer's", contest.shape);
    Claim::new(subject, contest.against_best(), AtLeast(least))
}

fn condition(contest: &Contest) -> Claim {
    let subject = format!("{} on sockets: rate / glibc's", contest.shape);
    let least = match contest.shape {
        // This queue saturates its mutex, so the condition variable has nothing to win.
        Shape::Queue { producers: 32, .. } => 0.95,
        // So does this, and exact signals move more lines under the mutex than glibc's do.
        Shape::Queue { producers: 4, .. } => 0.9,
        _ => 1.0,
    };
    Claim::new(subject, contest.against_glibc(), AtLeast(least))
}

fn turns(case: &Case) -> [Claim; 4] {
    let Case {
        machine,
        least,
        contest,
    } = case;
    let wait = contest.ours.longest_wait_us / 1e3;
    let claims = [
        ("rate / glibc's", contest.against_glibc(), AtLeast(*least)),
        (
            "CPU time for each acquisition / glibc's",
            contest.cost(),
            AtMost(1.5),
        ),
        ("longest wait, ms", wait, AtMost(5.0)),
        ("least share", contest.ours.share, AtLeast(0.3)),
    ];
    claims.map(|(what, value, bound)| {
        Claim::new(
            format!("cohort on {machine}, {}: {what}", contest.shape),
            value,
            bound,
        )
    })
}
