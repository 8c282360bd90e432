//! Call stacks, with or without frame pointers.
//!
//! libgcc's unwinder will not do here. It takes a pthread mutex and calls `malloc` in programs
//! that register frames, it interprets DWARF anew for every frame, and it faults on bad tables.

use core::ops::Range;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use super::arch::{self, Registers};
use super::layout::{DEPTH, Id, NONE, Place, Stack};
use super::me::Me;
use super::modules::Loaded;
use super::os;
use super::step::Step;
use super::table::hash;

impl Me {
    /// The row of the calling stack: `first` if there is one, then the program's frames, `depth`
    /// in all. A new row is made only if fewer than `limit` are in use.
    pub fn stack(self, first: Option<Place>, depth: usize, limit: usize) -> Id {
        let mut buffer = [0; DEPTH];
        let mut length = 0;
        let mut push = |place: Place| {
            if let Some(slot) = buffer.get_mut(length) {
                *slot = place.0;
                length += 1;
            }
            length < depth.min(DEPTH)
        };
        first.map(&mut push);
        self.walk(&mut |_, place| push(place));

        let frames = buffer.iter().take(length).copied();
        let fill = |stack: &Stack| {
            (stack.frames.iter().zip(frames.clone()))
                .for_each(|(to, from)| to.store(from, Relaxed));
            stack.depth.store(length as u64, Relaxed);
        };
        let (index, arena) = (&self.recorder.stacks, &self.records().stacks);
        let row = index.intern(arena, hash(frames.clone()), limit, fill);
        row.map_or(NONE, |row| row.id.load(Relaxed))
    }

    /// The address that the program's call into the drop-in will return to, or 0.
    pub fn caller(self) -> usize {
        let mut caller = 0;
        self.walk(&mut |address, _| {
            caller = address;
            false
        });
        caller
    }

    /// Gives `visit` each return address outside the drop-in, for as long as it returns `true`.
    #[inline(never)]
    fn walk(self, visit: &mut dyn FnMut(usize, Place) -> bool) -> Option<()> {
        let mut frame = arch::registers();
        let mut stack = StackReader::new(self, frame.sp);
        let mut module = Loaded::containing(frame.pc)?;
        // The drop-in is never unloaded, so plain addresses will do for it.
        let mut id = NONE;
        let ours = module.addresses.clone();
        loop {
            let place = module.place(id, frame.pc);
            if !ours.contains(&frame.pc) && !visit(frame.pc, place) {
                return None;
            }
            frame = stack.caller_of(&frame, self.step(&module, place, frame.pc)?)?;
            if !module.addresses.contains(&frame.pc) {
                let Some(next) = Loaded::containing(frame.pc) else {
                    // Generated code, which has no tables.
                    visit(frame.pc, Place::new(NONE, frame.pc as u64));
                    return None;
                };
                (id, module) = (next.id(self.recorder), next);
            }
        }
    }

    #[inline]
    fn step(self, module: &Loaded, place: Place, pc: usize) -> Option<Step> {
        // The call is the instruction before, and may be the last of its function.
        // SAFETY: the module has a function on this stack, so it stays loaded.
        let read = || unsafe { Step::read(module.unwind_table, pc - 1) };
        let fill = |row: &AtomicU64| row.store(read().map_or(0, Step::pack), Relaxed);
        let (index, arena) = (&self.recorder.steps, &self.recorder.step_rows);
        match index.intern(arena, place.0, usize::MAX, fill) {
            Some(row) => Step::unpack(row.load(Relaxed)),
            None => read(),
        }
    }
}

/// Reads the stack without ever faulting, whatever the tables claim.
///
/// Nothing says where a stack ends: it may be a coroutine's. So the kernel is asked about each
/// page above the stack pointer, and the thread remembers the answers.
struct StackReader {
    me: Me,
    readable: Range<usize>,
    remembered: Range<usize>,
}

/// The smallest size of page.
const PAGE: usize = 4096;

/// A step that claims a larger frame than this is wrong.
const LARGEST_FRAME: usize = 64 << 20;

impl StackReader {
    fn new(me: Me, sp: usize) -> Self {
        let scratch = &me.thread.scratch;
        let [start, end] = [&scratch.stack_start, &scratch.stack_end].map(|a| a.load(Relaxed));
        let remembered = start as usize..end as usize;
        let page = sp & !(PAGE - 1);
        let readable = match remembered.contains(&sp) {
            true => remembered.clone(),
            false => page..page + PAGE,
        };
        Self {
            me,
            readable,
            remembered,
        }
    }

    #[inline]
    fn caller_of(&mut self, frame: &Registers, step: Step) -> Option<Registers> {
        let base = if step.from_frame_pointer {
            frame.fp
        } else {
            frame.sp
        };
        let sp = base.wrapping_add(step.frame_size as usize);
        if !(1..LARGEST_FRAME).contains(&sp.wrapping_sub(frame.sp)) {
            return None;
        }
        let mut saved = |offset: i16| self.read(sp.wrapping_add_signed(offset.into()));
        // The high bits of a return address may hold a signature.
        let pc = Place(saved(step.return_address)? as u64).offset() as usize;
        let fp = match step.saved_frame_pointer {
            0 => frame.fp,
            offset => saved(offset)?,
        };
        (pc != 0).then_some(Registers { pc, sp, fp })
    }

    #[inline]
    fn read(&mut self, address: usize) -> Option<usize> {
        let is_word = address.is_multiple_of(size_of::<usize>());
        let readable = is_word && (self.readable.contains(&address) || self.extend_to(address));
        // SAFETY: the address is aligned, and in pages of this stack that have been found readable.
        readable.then(|| unsafe { (address as *const usize).read_volatile() })
    }

    #[cold]
    fn extend_to(&mut self, address: usize) -> bool {
        while self.readable.end <= address {
            if self.remembered.contains(&self.readable.end) {
                self.readable.end = self.remembered.end;
            } else if os::is_readable(self.readable.end) {
                self.readable.end += PAGE;
            } else {
                break;
            }
        }
        let (scratch, Range { start, end }) = (&self.me.thread.scratch, &self.readable);
        scratch.stack_start.store(*start as u64, Relaxed);
        scratch.stack_end.store(*end as u64, Relaxed);
        self.readable.contains(&address)
    }
}
