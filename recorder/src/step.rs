//! How to step from a frame to its caller, read from a module's `.eh_frame`.
//!
//! Interpreting DWARF takes a microsecond or more, but for compiled code the answer always has
//! one simple form. That fits in a word, which the unwinder keeps for each return address.

use gimli::{
    BaseAddresses, CfaRule, EhFrame, EhFrameHdr, NativeEndian, Register, RegisterRule,
    UnwindContext, UnwindContextStorage, UnwindSection, UnwindTableRow,
};

use crate::arch;

/// The caller's stack pointer is a register plus `frame_size`. The other two offsets are from it.
#[derive(Clone, Copy)]
pub struct Step {
    pub from_frame_pointer: bool,
    pub frame_size: u32,
    pub return_address: i16,
    /// 0 if the function has left the frame pointer alone.
    pub saved_frame_pointer: i16,
}

impl Step {
    /// The step out of the instruction at `address`. There is none for the outermost frame, nor
    /// for the few that need more than this form, such as a signal handler's trampoline.
    ///
    /// # Safety
    /// `unwind_table` is the `.eh_frame_hdr` of a module that stays loaded.
    #[cold]
    #[inline(never)]
    pub unsafe fn read(unwind_table: usize, address: usize) -> Option<Self> {
        // SAFETY: the caller's promise.
        let header = EhFrameHdr::new(unsafe { section(unwind_table) }?, NativeEndian);
        let bases = BaseAddresses::default().set_eh_frame_hdr(unwind_table as u64);
        let header = header.parse(&bases, 8).ok()?;
        let start = header.eh_frame_ptr().direct().ok()?;
        // SAFETY: the header points to the same module's `.eh_frame`.
        let mut frames = EhFrame::new(unsafe { section(start as usize) }?, NativeEndian);
        frames.set_vendor(arch::DWARF_VENDOR);

        let (bases, address) = (bases.set_eh_frame(start), address as u64);
        let table = header.table()?;
        let entry = table.fde_for_address(&frames, &bases, address, EhFrame::cie_from_offset);
        let mut context = UnwindContext::<usize, OnStack>::new_in();
        let row = (entry.ok()?).unwind_info_for_address(&frames, &bases, &mut context, address);
        Self::from_row(row.ok()?)
    }

    fn from_row(row: &UnwindTableRow<usize, OnStack>) -> Option<Self> {
        let &CfaRule::RegisterAndOffset { register, offset } = row.cfa() else {
            return None;
        };
        let saved = |register| match row.register(register) {
            RegisterRule::Offset(offset) => i16::try_from(offset).ok(),
            RegisterRule::Undefined | RegisterRule::SameValue => Some(0),
            _ => None,
        };
        Some(Self {
            from_frame_pointer: match register {
                arch::FRAME_POINTER => true,
                arch::STACK_POINTER => false,
                _ => return None,
            },
            frame_size: u32::try_from(i32::try_from(offset).ok()?).ok()?,
            return_address: saved(arch::RETURN_ADDRESS).filter(|&offset| offset != 0)?,
            saved_frame_pointer: saved(arch::FRAME_POINTER)?,
        })
    }

    /// Never 0.
    pub fn pack(self) -> u64 {
        (u64::from(self.from_frame_pointer) << 63)
            | (u64::from(self.frame_size) << 32)
            | (u64::from(self.return_address as u16) << 16)
            | u64::from(self.saved_frame_pointer as u16)
    }

    pub fn unpack(word: u64) -> Option<Self> {
        (word != 0).then_some(Self {
            from_frame_pointer: word >> 63 != 0,
            frame_size: (word >> 32) as u32 & !(1 << 31),
            return_address: (word >> 16) as i16,
            saved_frame_pointer: word as i16,
        })
    }
}

/// The loader does not know where the sections end. They say so themselves, and gimli reads no
/// further than they say.
///
/// # Safety
/// `start` is 0, or the start of a section of unwind information that stays mapped.
unsafe fn section(start: usize) -> Option<&'static [u8]> {
    // SAFETY: the caller's promise, and see above.
    (start != 0).then(|| unsafe { core::slice::from_raw_parts(start as *const u8, 1 << 31) })
}

/// Room for the interpreter that suits the smallest stack.
struct OnStack;

impl UnwindContextStorage<usize> for OnStack {
    type Rules = [(Register, RegisterRule<usize>); arch::SAVED_REGISTERS];
    type Stack = [UnwindTableRow<usize, Self>; 3];
}
