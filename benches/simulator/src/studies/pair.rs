//! The model against the truth: the same programs on `pair` and on two real cores.

use super::shape;
use crate::programs::Shape;
use crate::trial::{Ask, HOST, Trial};

const SHAPES: [&str; 3] = ["2:20:0", "2:100:200", "2:1000:1000"];
pub const LOCKS: [&str; 8] = [
    "pthread",
    "adaptive",
    "tas",
    "ttas",
    "ticket/spin",
    "clh/spin",
    "mcs/spin",
    "queue",
];
const SIMULATED_MICROSECONDS: u64 = 4_000;
/// Real trials are noisy, so there are several, whose median counts. Their lengths tell them apart.
const REAL_MICROSECONDS: [u64; 5] = [38_000, 39_000, 40_000, 41_000, 42_000];

/// The rates of [`LOCKS`] on one shape.
pub struct Comparison {
    pub shape: Shape,
    pub simulated: [f64; LOCKS.len()],
    pub real: [f64; LOCKS.len()],
}

pub fn compare(ask: Ask) -> Vec<Comparison> {
    let compare = |shape| {
        let rate = |machine, lock, span| ask(Trial::new(machine, shape, lock, span)).rate;
        let rounds = REAL_MICROSECONDS.map(|span| LOCKS.map(|lock| rate(HOST, lock, span)));
        Comparison {
            shape,
            simulated: LOCKS.map(|lock| rate("pair", lock, SIMULATED_MICROSECONDS)),
            real: std::array::from_fn(|lock| {
                let mut rates = rounds.map(|round| round[lock]);
                rates.sort_by(f64::total_cmp);
                rates[rates.len() / 2]
            }),
        }
    };
    SHAPES.map(shape).map(compare).into()
}

impl Comparison {
    /// Of the pairs of locks that really differ by over a fifth, how many the model puts in the
    /// same order, and how many there are.
    pub fn agreement(&self) -> (usize, usize) {
        let pairs = (0..LOCKS.len()).flat_map(|a| (0..LOCKS.len()).map(move |b| (a, b)));
        let clear = pairs.filter(|&(a, b)| self.real[a] > 1.2 * self.real[b]);
        let same = (clear.clone()).filter(|&(a, b)| self.simulated[a] > self.simulated[b]);
        (same.count(), clear.count())
    }
}
