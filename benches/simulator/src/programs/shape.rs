//! Which program to run, and its numbers. Times are in nanoseconds.

use std::fmt::{self, Display};
use std::str::FromStr;

use anyhow::{Context, Error, Result, bail, ensure};
use serde::{Deserialize, Serialize};

const MOST_THREADS: u64 = 1024;
/// The limit on lines of guarded data, and on a queue's capacity.
const MOST_DATA: u64 = 1 << 16;
const MOST_WORK: u64 = 1_000_000_000;
const FORMS: &str = "a shape is THREADS:INSIDE:OUTSIDE[:LINES[:READS]], \
    queue:PRODUCERS:CONSUMERS:CAPACITY:WORK or barrier:THREADS:WORK";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub enum Shape {
    Contend {
        threads: u64,
        inside: u64,
        outside: u64,
        /// How many cache lines a writer changes.
        lines: u64,
        /// How many operations in a thousand only read.
        reads: u64,
    },
    Queue {
        producers: u64,
        consumers: u64,
        capacity: u64,
        work: u64,
    },
    Barrier {
        threads: u64,
        work: u64,
    },
}

impl Shape {
    pub fn threads(self) -> usize {
        match self {
            Self::Contend { threads, .. } | Self::Barrier { threads, .. } => threads as usize,
            Self::Queue {
                producers,
                consumers,
                ..
            } => (producers + consumers) as usize,
        }
    }
}

impl FromStr for Shape {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let named = text.split_once(':');
        let named = named.filter(|(name, _)| ["queue", "barrier"].contains(name));
        let (name, numbers) = named.unwrap_or(("", text));
        let numbers = numbers.split(':').map(str::parse);
        let numbers: Vec<u64> = numbers.collect::<Result<_, _>>().ok().context(FORMS)?;
        let within = |what: &str, value: u64, least: u64, most: u64| {
            let fits = (least..=most).contains(&value);
            ensure!(fits, "{what} must be from {least} to {most}");
            Ok(value)
        };
        Ok(match (name, &numbers[..]) {
            ("", &[threads, inside, outside, ref rest @ ..]) if rest.len() <= 2 => Self::Contend {
                threads: within("THREADS", threads, 1, MOST_THREADS)?,
                inside: within("INSIDE", inside, 0, MOST_WORK)?,
                outside: within("OUTSIDE", outside, 0, MOST_WORK)?,
                lines: within("LINES", *rest.first().unwrap_or(&1), 1, MOST_DATA)?,
                reads: within("READS", *rest.get(1).unwrap_or(&0), 0, 1000)?,
            },
            ("queue", &[producers, consumers, capacity, work]) => Self::Queue {
                producers: within("PRODUCERS", producers, 1, MOST_THREADS / 2)?,
                consumers: within("CONSUMERS", consumers, 1, MOST_THREADS / 2)?,
                capacity: within("CAPACITY", capacity, 1, MOST_DATA)?,
                work: within("WORK", work, 0, MOST_WORK)?,
            },
            ("barrier", &[threads, work]) => Self::Barrier {
                threads: within("THREADS", threads, 1, MOST_THREADS)?,
                work: within("WORK", work, 0, MOST_WORK)?,
            },
            _ => bail!(FORMS),
        })
    }
}

impl Display for Shape {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            Self::Contend {
                threads,
                inside,
                outside,
                lines,
                reads,
            } => {
                write!(out, "{threads}:{inside}:{outside}")?;
                match (lines, reads) {
                    (1, 0) => Ok(()),
                    (_, 0) => write!(out, ":{lines}"),
                    _ => write!(out, ":{lines}:{reads}"),
                }
            }
            Self::Queue {
                producers,
                consumers,
                capacity,
                work,
            } => write!(out, "queue:{producers}:{consumers}:{capacity}:{work}"),
            Self::Barrier { threads, work } => write!(out, "barrier:{threads}:{work}"),
        }
    }
}

impl From<Shape> for String {
    fn from(shape: Shape) -> Self {
        shape.to_string()
    }
}

impl TryFrom<String> for Shape {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

#[cfg(test)]
mod tests {
    use super::Shape;

    #[test]
    fn a_shape_prints_as_it_was_written() {
        for text in [
            "8:20:0",
            "8:2:1:4",
            "8:2:1:1:999",
            "queue:1:2:3:4",
            "barrier:2:9",
        ] {
            assert_eq!(text.parse::<Shape>().unwrap().to_string(), text);
        }
    }

    #[test]
    fn nonsense_is_refused() {
        let texts = "8:20 0:1:1 8:-1:0 8:1:1:0 8:1:1:1:1001 8:1:1:1:1:1 queue:1:1:0:5 pool:1:1 :";
        for text in texts.split(' ') {
            assert!(text.parse::<Shape>().is_err(), "{text}");
        }
    }
}
