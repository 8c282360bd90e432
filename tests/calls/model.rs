//! What the interface promises, with no algorithm behind it.

use std::ffi::c_int;

use libc::{EBUSY, EDEADLK, EINVAL, EPERM, ETIMEDOUT};
use lockwork::{Kind, Wait};

use crate::{Call, Deadline, LOCKS, Step, TYPES};

const NORMAL: c_int = 0;
const RECURSIVE: c_int = 1;
const ERRORCHECK: c_int = 2;

#[derive(Default)]
pub struct Model {
    attr: Attr,
    locks: [Lock; LOCKS],
}

#[derive(Clone, Copy, Default)]
struct Attr {
    kind: c_int,
    ownership: c_int,
}

#[derive(Default)]
struct Lock {
    attr: Attr,
    destroyed: bool,
    owner: usize,
    depth: u32,
}

impl Model {
    /// The call's result, or `None` if it would never return.
    pub fn apply(&mut self, Step { thread, lock, call }: Step) -> Option<c_int> {
        let lock = &mut self.locks[lock];
        let is_kind = |kind| (0..Kind::ALL.len() as c_int).contains(&kind);
        match call {
            Call::SetKind(kind) if is_kind(kind) => self.attr.kind = kind,
            Call::SetWait(wait) if (0..Wait::ALL.len() as c_int).contains(&wait) => {}
            Call::SetType(ownership @ 0..TYPES) => self.attr.ownership = ownership,
            Call::Init => *lock = Lock::new(self.attr.kind, self.attr.ownership),
            Call::InitDefault => *lock = Lock::default(),
            Call::InitKind(kind) if is_kind(kind) => *lock = Lock::new(kind, NORMAL),
            Call::Signal | Call::Broadcast => {}
            Call::SetKind(_) | Call::SetWait(_) | Call::SetType(_) | Call::InitKind(_) => {
                return Some(EINVAL);
            }
            _ if lock.destroyed => return Some(EINVAL),
            Call::TimedAcquire(deadline) | Call::TimedWait(deadline) if !is_valid(deadline) => {
                return Some(EINVAL);
            }
            Call::Destroy if lock.depth > 0 => return Some(EBUSY),
            Call::Destroy => lock.destroyed = true,
            Call::Acquire => return lock.acquire(thread),
            Call::TryAcquire if lock.acquire(thread) != Some(0) => return Some(EBUSY),
            Call::TryAcquire => {}
            Call::TimedAcquire(_) => return lock.acquire(thread).or(Some(ETIMEDOUT)),
            Call::Release | Call::TimedWait(_) if !lock.may_release(thread) => return Some(EPERM),
            Call::Release => lock.depth -= 1,
            Call::TimedWait(_) => {
                lock.owner = thread;
                return Some(ETIMEDOUT);
            }
        }
        Some(0)
    }
}

fn is_valid(deadline: Deadline) -> bool {
    [libc::CLOCK_REALTIME, libc::CLOCK_MONOTONIC].contains(&deadline.clock)
        && (0..1_000_000_000).contains(&deadline.nanoseconds)
}

impl Lock {
    fn new(kind: c_int, ownership: c_int) -> Self {
        Self {
            attr: Attr { kind, ownership },
            ..Self::default()
        }
    }

    fn is_pi(&self) -> bool {
        self.attr.kind == Kind::Pi as c_int
    }

    fn acquire(&mut self, thread: usize) -> Option<c_int> {
        let again = self.depth > 0 && self.owner == thread;
        if self.depth == 0 || (again && self.attr.ownership == RECURSIVE) {
            self.owner = thread;
            self.depth += 1;
            return Some(0);
        }
        (again && (self.attr.ownership == ERRORCHECK || self.is_pi())).then_some(EDEADLK)
    }

    fn may_release(&self, thread: usize) -> bool {
        let anyone_may = self.attr.ownership == NORMAL && !self.is_pi();
        self.depth > 0 && (anyone_may || self.owner == thread)
    }
}
