//! Recognising a stack without unwinding it.
//!
//! A hot lock has up to a million waits a second, from a handful of stacks. If the words at which
//! an earlier stack had its return addresses hold the same ones now, this is that stack again.
//! Checking costs a load for each frame, about a thirtieth of what unwinding does.

use core::sync::atomic::Ordering::Relaxed;

use lockwork_records::{DEPTH, Id, NONE, hash};

use crate::arch::{self, Registers};
use crate::me::Me;
use crate::recorder::Trail;
use crate::unwind::return_address;

/// The most trails that are kept for one caller at one depth.
const ALIKE: usize = 8;

/// Now and then a trail is unwound all the same, since `dlopen` may have put other code there.
const UNWIND_ONE_IN: u64 = 256;

impl Me {
    /// The row of the stack of a call that returns to `caller`.
    #[inline(never)]
    pub fn waiting_stack(self, caller: usize, is_hot: bool, limit: usize) -> Id {
        if !is_hot {
            return self.stack(None, DEPTH, limit);
        }
        let frame = arch::registers();
        let (index, arena) = (&self.recorder().trails, &self.recorder().trail_rows);
        // Threads' stacks begin at the same place in a page, so they share their trails.
        let key = hash([caller as u64, frame.sp as u64 % 4096]);
        let known = index
            .matches(arena, key)
            .find(|trail| self.is_on(trail, frame.sp));
        if let Some(trail) = known.filter(|_| self.random(UNWIND_ONE_IN - 1) != 0) {
            return trail.stack.load(Relaxed);
        }
        let stack = self.stack(None, DEPTH, limit);
        if let Some(trail) = known {
            trail.stack.store(stack, Relaxed);
        } else if stack != NONE
            && index.matches(arena, key).count() < ALIKE
            && let Some(trail) = arena.allocate(usize::MAX)
        {
            self.lay(trail, frame, stack);
            index.insert(key, trail, || None);
        }
        stack
    }

    #[inline]
    fn is_on(self, trail: &Trail, sp: usize) -> bool {
        let (start, end) = self.local.stack.get();
        let mut marks = trail.marks.iter().take(trail.length.load(Relaxed) as usize);
        (start..end).contains(&sp)
            && marks.all(|(offset, pc)| {
                let slot = sp + offset.load(Relaxed) as usize;
                // SAFETY: the slot is aligned as it was when the trail was laid, and lies in pages
                // of this stack that have been found readable.
                let read = || unsafe { (slot as *const usize).read_volatile() };
                slot < end && return_address(read()) as u64 == pc.load(Relaxed)
            })
    }

    #[cold]
    fn lay(self, trail: &Trail, frame: Registers, stack: Id) {
        let (sp, mut marks) = (frame.sp, trail.marks.iter());
        trail.stack.store(stack, Relaxed);
        self.walk(frame, &mut |found| {
            marks.next().is_some_and(|(offset, pc)| {
                offset.store((found.slot - sp) as u64, Relaxed);
                pc.store(found.address as u64, Relaxed);
                trail.length.fetch_add(1, Relaxed);
                true
            })
        });
    }
}
