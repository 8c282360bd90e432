//! Call stacks, with or without frame pointers.
//!
//! libgcc's unwinder will not do here. It takes a pthread mutex and calls `malloc` in programs
//! that register frames, it interprets DWARF anew for every frame, and it faults on bad tables.

use core::ops::Range;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use lockwork_records::{DEPTH, Id, NONE, Place, Stack, hash};

use crate::arch::{self, Registers};
use crate::me::Me;
use crate::modules::Loaded;
use crate::os;
use crate::places::place_in;
use crate::step::Step;

/// A return address on the stack.
pub struct Found {
    pub address: usize,
    /// Where on the stack it lies.
    pub slot: usize,
    /// `None` if it is in the drop-in.
    pub place: Option<Place>,
}

/// The address in a word of the stack, whose high bits may hold a signature.
#[inline]
pub fn return_address(word: usize) -> usize {
    Place(word as u64).offset() as usize
}

impl Me {
    /// The row of the calling stack: `first` if there is one, then the program's frames, `depth`
    /// in all. A new row is made only if fewer than `limit` are in use.
    #[inline(never)]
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
        self.walk(arch::registers(), &mut |found| {
            found.place.is_none_or(&mut push)
        });

        let frames = buffer.iter().take(length).copied();
        let fill = |stack: &Stack| {
            (stack.frames.iter().zip(frames.clone()))
                .for_each(|(to, from)| to.store(from, Relaxed));
            stack.depth.store(length as u64, Relaxed);
        };
        let (index, arena) = (&self.recorder().stacks, &self.records().stacks);
        let row = index.intern(arena, hash(frames.clone()), limit, fill);
        row.map_or(NONE, |row| row.id())
    }

    /// The address that the program's call into the drop-in will return to, or 0.
    #[inline(never)]
    pub fn caller(self) -> usize {
        let mut caller = None;
        self.walk(arch::registers(), &mut |found| {
            caller = found.place.map(|_| found.address);
            caller.is_none()
        });
        caller.unwrap_or(0)
    }

    /// Gives `visit` each return address above `frame`, for as long as it returns `true`. The frame
    /// is that of a function of the drop-in that is still running.
    #[inline(never)]
    pub fn walk(self, mut frame: Registers, visit: &mut dyn FnMut(Found) -> bool) -> Option<()> {
        let mut stack = StackReader::new(self, frame.sp);
        let mut module = self.module_at(frame.pc)?;
        // The drop-in is never unloaded, so plain addresses will do for it.
        let (mut id, ours) = (NONE, module.addresses.clone());
        let mut place = place_in(&module, id, frame.pc);
        loop {
            let step = self.step(&module, place, frame.pc)?;
            frame = stack.caller_of(&frame, step)?;
            let (address, slot) = (
                frame.pc,
                frame.sp.wrapping_add_signed(step.return_address.into()),
            );
            if !module.addresses.contains(&address) {
                let Some(next) = self.module_at(address) else {
                    // Generated code, which has no tables.
                    let place = Some(Place::new(NONE, address as u64));
                    visit(Found {
                        address,
                        slot,
                        place,
                    });
                    return None;
                };
                (id, module) = (self.module_id(&next), next);
            }
            place = place_in(&module, id, address);
            let place = (!ours.contains(&address)).then_some(place);
            visit(Found {
                address,
                slot,
                place,
            })
            .then_some(())?;
        }
    }

    #[inline]
    fn step(self, module: &Loaded, place: Place, pc: usize) -> Option<Step> {
        // The call is the instruction before, and may be the last of its function.
        // SAFETY: the module has a function on this stack, so it stays loaded.
        let read = || unsafe { Step::read(module.unwind_table, pc - 1) };
        let fill = |row: &AtomicU64| row.store(read().map_or(0, Step::pack), Relaxed);
        let (index, arena) = (&self.recorder().steps, &self.recorder().step_rows);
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
        let (start, end) = me.local.stack.get();
        let remembered = start..end;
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
        let pc = return_address(saved(step.return_address)?);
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
        self.readable.contains(&address)
    }
}

impl Drop for StackReader {
    fn drop(&mut self) {
        (self.me.local.stack).set((self.readable.start, self.readable.end));
    }
}
