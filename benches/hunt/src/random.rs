//! The program that a seed stands for.
//!
//! Findings are quoted by their seeds, so the lists here and the order of the draws must not change.

use crate::program::Deed::{self, *};
use crate::program::Time::{self, Sleep, Work};
use crate::program::{Family, Program, Role};

const US: u64 = 1000;
const MS: u64 = 1000 * US;

/// Knuth's generator for MMIX.
pub struct Dice(pub u64);

impl Dice {
    #[inline]
    pub fn draw(&mut self) -> usize {
        self.0 = (self.0.wrapping_mul(6_364_136_223_846_793_005))
            .wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) as usize
    }

    fn any<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.draw() % choices.len()]
    }
}

pub fn program(seed: u64) -> Program {
    use Family::{Cond, Mutex, Rwlock};
    let dice = &mut Dice(seed.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    let family = dice.any(&[Mutex, Mutex, Mutex, Rwlock, Rwlock, Cond]);
    let on_one_cpu = dice.draw().is_multiple_of(6);
    let roles = dice.any(&[2, 2, 3]);
    let capacity = dice.any(&[1, 16, 1024]);
    let objects = match family {
        Cond => 1,
        _ => dice.any(&[1, 1, 1, 2, 16, 64]),
    };
    let role = |index| {
        let deed = deed(dice, family, index);
        Role {
            deed,
            threads: match deed {
                Write if objects > 2 => dice.any(&[2, 32, 32]),
                _ => dice.any(&[1, 1, 1, 1, 2, 4, 32]),
            },
            inside: inside(dice, family, deed),
            outside: outside(dice),
        }
    };
    Program {
        name: seed.to_string(),
        roles: (0..roles).map(role).collect(),
        objects,
        is_partitioned: false,
        capacity,
        on_one_cpu,
        goal: None,
    }
}

fn deed(dice: &mut Dice, family: Family, role: usize) -> Deed {
    match (family, role) {
        (Family::Mutex, 0) => Post,
        (Family::Mutex, _) => dice.any(&[
            Lock,
            Lock,
            Lock,
            LockTwo,
            Try,
            LockWithDeadline,
            Poll,
            Poll,
            Compute,
        ]),
        (Family::Rwlock, 0) => dice.any(&[Read, Read, ReadTwice]),
        (Family::Rwlock, 1) => Write,
        (Family::Rwlock, _) => dice.any(&[ReadAll, ReadAll, ReadTwice, Read]),
        (Family::Cond, 0) => dice.any(&[PutAndSignal, PutAndSignal, PutAndBroadcast]),
        (Family::Cond, 1) => Take,
        (Family::Cond, _) => dice.any(&[PutAndSignal, Take, Compute]),
    }
}

fn inside(dice: &mut Dice, family: Family, deed: Deed) -> Time {
    match (family, deed) {
        (Family::Cond, _) => Work(dice.any(&[0, 20, 200, 2 * US])),
        (_, ReadAll) => dice.any(&[Work(2 * US), Sleep(2 * MS), Sleep(40 * MS)]),
        _ => {
            let work = [20, 40, 40, 200, 200, 2 * US, 20 * US, 200 * US].map(Work);
            dice.any(&[&work[..], &[Sleep(100 * US), Sleep(500 * US)]].concat())
        }
    }
}

fn outside(dice: &mut Dice) -> Time {
    let work = [0, 0, 0, 50, 500, 2 * US, 20 * US].map(Work);
    dice.any(&[&work[..], &[Sleep(200 * US)]].concat())
}

#[cfg(test)]
mod tests {
    use super::program;

    #[test]
    fn a_seed_keeps_its_meaning() {
        for (seed, expected) in [
            (
                147,
                "1 mutex; 1 lock (in 20 ns, out 0 ns); \
                 1 lock (in 100 µs asleep, out 50 ns)",
            ),
            (
                46,
                "16 read-write locks, on one CPU if real; 1 read twice (in 40 ns, out 200 µs asleep); \
                 32 write (in 200 ns, out 20.0 µs); 1 read all (in 2.00 ms asleep, out 20.0 µs)",
            ),
            (
                15,
                "a queue of 16; 4 put and signal (in 2.00 µs, out 0 ns); \
                 4 take (in 0 ns, out 2.00 µs); 1 put and signal (in 0 ns, out 0 ns)",
            ),
        ] {
            assert_eq!(program(seed).to_string(), expected);
        }
    }
}
