//! Ordinary mutex programs that a lock which spins, or which favours its last holder, tends to slow.

use crate::program::Deed::{Lock, TryPut, TryTake};
use crate::program::Time::{Sleep, Work};
use crate::program::{Deed, Goal, Program, Role, Time};

/// The aim is glibc's rate or more. This allows for the noise of a real machine.
const FLOOR: f64 = 0.8;
/// Polling depends on which end wins each race, so its rate varies more.
const POLLING_FLOOR: f64 = 0.5;

pub fn all() -> [Program; 4] {
    [
        // One thread locks in a tight loop. The rate is the other's.
        named(
            "light_user_beside_a_loop",
            &[
                role(1, Lock, Work(20), Work(2000)),
                role(1, Lock, Work(40), Work(0)),
            ],
        ),
        // Both ends retry until there is room or an item. The rate is the consumer's.
        Program {
            goal: Some(Goal {
                role: 1,
                floor: POLLING_FLOOR,
            }),
            ..named(
                "polled_queue",
                &[TryPut, TryTake].map(|deed| role(1, deed, Work(0), Work(0))),
            )
        },
        // Each connection is shared by two threads, which hold its mutex over a blocking call.
        Program {
            objects: 64,
            ..named(
                "connections",
                &[role(128, Lock, Sleep(500_000), Work(1000))],
            )
        },
        // Sleeps set the rate, so what counts is the CPU time.
        named(
            "holder_does_io",
            &[role(2, Lock, Sleep(20_000), Work(1000))],
        ),
    ]
}

fn named(name: &str, roles: &[Role]) -> Program {
    Program {
        name: name.into(),
        roles: roles.into(),
        objects: 1,
        is_partitioned: true,
        capacity: 16,
        on_one_cpu: false,
        goal: Some(Goal {
            role: 0,
            floor: FLOOR,
        }),
    }
}

fn role(threads: usize, deed: Deed, inside: Time, outside: Time) -> Role {
    Role {
        threads,
        deed,
        inside,
        outside,
    }
}
