//! Recognising the few x86-64 instructions that the model treats specially.

/// `repne nop`, which stands in for `pause`: Unicorn leaves its translated code at every real one.
pub const QUICK_PAUSE: [u8; 2] = [0xf2, 0x90];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Instruction {
    Plain,
    Atomic,
    Pause,
    Rdtsc,
    Rdtscp,
}

impl Instruction {
    #[inline]
    pub fn decode(mut bytes: &[u8]) -> Self {
        // Skip the prefixes for operand size, the FS segment and more registers.
        while let [0x66 | 0x64 | 0x40..=0x4f, rest @ ..] = bytes {
            bytes = rest;
        }
        match bytes {
            // The `lock` prefix, or `xchg` with memory, which needs none.
            [0xf0, ..] | [0x86 | 0x87, ..0xc0, ..] => Self::Atomic,
            [0xf2 | 0xf3, 0x90] => Self::Pause,
            [0x0f, 0x31] => Self::Rdtsc,
            [0x0f, 0x01, 0xf9] => Self::Rdtscp,
            _ => Self::Plain,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Instruction::{self, *};

    #[test]
    fn only_instructions_that_lock_memory_are_atomic() {
        let cases: [(&str, &[u8], Instruction); 8] = [
            ("lock cmpxchg [rdi], esi", &[0xf0, 0x0f, 0xb1, 0x37], Atomic),
            ("lock inc word [rdi]", &[0x66, 0xf0, 0xff, 0x07], Atomic),
            ("xchg [rdi], rax", &[0x48, 0x87, 0x07], Atomic),
            ("xchg rbx, rcx", &[0x48, 0x87, 0xcb], Plain),
            ("cmpxchg [rdi], esi", &[0x0f, 0xb1, 0x37], Plain),
            ("two-byte nop", &[0x66, 0x90], Plain),
            ("pause", &[0xf3, 0x90], Pause),
            ("its stand-in", &super::QUICK_PAUSE, Pause),
        ];
        for (text, bytes, expected) in cases {
            assert_eq!(Instruction::decode(bytes), expected, "{text}");
        }
    }
}
