//! Random sequences of calls, from two threads on two locks, checked against a model of the
//! interface. The seed is fixed; `PROPTEST_RNG_SEED` and `PROPTEST_CASES` explore further.

// The models' build has no C functions.
#![cfg(not(loom))]

mod model;
mod real;

use std::ffi::c_int;

use lockwork::{Kind, Wait};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const LOCKS: usize = 2;
const THREADS: usize = 2;
const TYPES: c_int = 3;

#[derive(Clone, Copy, Debug)]
struct Step {
    thread: usize,
    lock: usize,
    call: Call,
}

#[derive(Clone, Copy, Debug)]
enum Call {
    SetKind(c_int),
    SetWait(c_int),
    SetType(c_int),
    /// With the attributes that the calls above have set so far.
    Init,
    InitDefault,
    InitKind(c_int),
    Destroy,
    Acquire,
    TryAcquire,
    TimedAcquire(Deadline),
    Release,
    TimedWait(Deadline),
    Signal,
    Broadcast,
}

/// Long past if it is valid, so that no call waits.
#[derive(Clone, Copy, Debug)]
struct Deadline {
    clock: libc::clockid_t,
    seconds: i64,
    nanoseconds: i64,
}

/// Mostly a member of an enum with `count` values, and sometimes not.
fn member_of(count: c_int) -> impl Strategy<Value = c_int> {
    prop_oneof![10 => 0..count, 1 => Just(count), 1 => any::<c_int>()]
}

fn kind() -> impl Strategy<Value = c_int> {
    member_of(Kind::ALL.len() as c_int)
}

fn deadline() -> impl Strategy<Value = Deadline> {
    let nanoseconds = prop_oneof![10 => 0..1_000_000_000i64, 1 => any::<i64>()];
    // CLOCK_REALTIME and CLOCK_MONOTONIC are 0 and 1.
    (member_of(2), -3..=0i64, nanoseconds).prop_map(|(clock, seconds, nanoseconds)| Deadline {
        clock,
        seconds,
        nanoseconds,
    })
}

fn step() -> impl Strategy<Value = Step> {
    let call = prop_oneof![
        2 => kind().prop_map(Call::SetKind),
        1 => member_of(Wait::ALL.len() as c_int).prop_map(Call::SetWait),
        2 => member_of(TYPES).prop_map(Call::SetType),
        4 => Just(Call::Init),
        1 => prop_oneof![Just(Call::InitDefault), kind().prop_map(Call::InitKind)],
        1 => Just(Call::Destroy),
        6 => Just(Call::Acquire),
        6 => Just(Call::TryAcquire),
        6 => deadline().prop_map(Call::TimedAcquire),
        14 => Just(Call::Release),
        4 => deadline().prop_map(Call::TimedWait),
        1 => prop_oneof![Just(Call::Signal), Just(Call::Broadcast)],
    ];
    (0..THREADS, 0..LOCKS, call).prop_map(|(thread, lock, call)| Step { thread, lock, call })
}

fn config() -> ProptestConfig {
    let mut config = ProptestConfig {
        failure_persistence: None,
        ..ProptestConfig::default()
    };
    if config.rng_seed == RngSeed::Random {
        config.rng_seed = RngSeed::Fixed(1);
    }
    config
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn results_match_the_model(steps in prop::collection::vec(step(), 1..200)) {
        let mut model = model::Model::default();
        let real = real::Real::new();
        for (index, &step) in steps.iter().enumerate() {
            // A call that would rightly wait for ever is left out.
            if let Some(expected) = model.apply(step) {
                prop_assert_eq!(real.apply(step), Some(expected), "step {}: {:?}", index, step);
            }
        }
    }
}
