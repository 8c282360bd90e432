//! Who is in a room, as one word, and how each event changes that.
//!
//! `members` is exact. `spinners` and `sleepers` are estimates, since a signaller cannot tell a
//! thread that is asleep from one that is about to be. No wake depends on them: whatever they say,
//! a signal either wakes one sleeper or closes the room and wakes all. A count that is too low costs
//! a spurious return, and one that is too high a system call.

/// How a waiter is counted until a signal reaches it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stance {
    Spinning,
    Asleep,
}

/// A signal or a broadcast.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reach {
    One,
    All,
}

#[derive(Clone, Copy, Default)]
pub struct Tally {
    /// Waiters may join. Once this is false, every member has been released; it never turns true
    /// again within a booking.
    pub open: bool,
    /// A signal has left the room open. Until then, a wake can only be a stray from an earlier booking.
    pub signalled: bool,
    /// Some member has meant to sleep, so closing takes a system call.
    pub slept: bool,
    /// The members wait on several condition variables, so every signal closes the room.
    shared: bool,
    /// The threads that have joined and not left, released or not.
    pub members: u32,
    /// The members that sleep, and that no signal has been for.
    pub sleepers: u32,
    /// Likewise for those that spin.
    spinners: u32,
    /// The low bits of the booking's number, so that a signaller who was stopped before its
    /// compare-and-swap very seldom disturbs the room's next users.
    tag: u32,
}

/// Linux has fewer than 2<sup>22</sup> threads.
const THREAD_BITS: u32 = 22;
const SPINNER_BITS: u32 = 6;
/// The models have no tag, so that they show it to be no more than a courtesy.
const TAG_BITS: u32 = if cfg!(loom) { 0 } else { 10 };

impl Tally {
    /// An open room with nobody in it yet.
    pub fn opened(number: u64) -> Self {
        Self {
            open: true,
            tag: low_bits(number, TAG_BITS),
            ..Self::default()
        }
    }

    /// The same room, let to one more condition variable. It must be unsignalled, since a wake for
    /// one sleeper could still be on its way, and reach the wrong one.
    pub fn shared(self) -> Option<Self> {
        let shared = true;
        (!self.signalled).then_some(Self { shared, ..self })
    }

    pub fn joined(mut self, stance: Stance) -> Self {
        self.members += 1;
        self.counted(stance)
    }

    /// A spinner has given up.
    pub fn dozed(self) -> Self {
        self.uncounted(Stance::Spinning).counted(Stance::Asleep)
    }

    pub fn released(mut self, reach: Reach) -> Self {
        if reach == Reach::All || self.sleepers <= 1 || self.shared {
            self.open = false;
        } else {
            self.signalled = true;
            self.sleepers -= 1;
            self.spinners = 0;
        }
        self
    }

    /// A member has left. `counted` is its stance, unless a signal has already taken it off the count.
    pub fn left(self, counted: Option<Stance>) -> Self {
        let mut tally = counted.map_or(self, |stance| self.uncounted(stance));
        tally.members -= 1;
        tally.sleepers = tally.sleepers.min(tally.members);
        tally.spinners = tally.spinners.min(tally.members - tally.sleepers);
        tally.open &= tally.members > 0;
        tally
    }

    pub fn has_waiters(self) -> bool {
        self.open && !self.shared && self.sleepers + self.spinners > 0
    }

    fn counted(mut self, stance: Stance) -> Self {
        match stance {
            Stance::Spinning => self.spinners = (self.spinners + 1).min((1 << SPINNER_BITS) - 1),
            Stance::Asleep => {
                self.sleepers = (self.sleepers + 1).min(self.members);
                self.slept = true;
            }
        }
        self
    }

    fn uncounted(mut self, stance: Stance) -> Self {
        match stance {
            Stance::Spinning => self.spinners = self.spinners.saturating_sub(1),
            Stance::Asleep => self.sleepers = self.sleepers.saturating_sub(1),
        }
        self
    }

    #[inline]
    pub fn pack(self) -> u64 {
        let fields = [
            (self.tag, TAG_BITS),
            (self.spinners, SPINNER_BITS),
            (self.sleepers, THREAD_BITS),
            (self.members, THREAD_BITS),
            (self.shared.into(), 1),
            (self.slept.into(), 1),
            (self.signalled.into(), 1),
            (self.open.into(), 1),
        ];
        let append = |word: u64, (value, bits): (u32, u32)| word << bits | u64::from(value);
        fields.into_iter().fold(0, append)
    }

    #[inline]
    pub fn unpack(mut word: u64) -> Self {
        let mut next = |bits: u32| {
            let value = low_bits(word, bits);
            word >>= bits;
            value
        };
        Self {
            open: next(1) != 0,
            signalled: next(1) != 0,
            slept: next(1) != 0,
            shared: next(1) != 0,
            members: next(THREAD_BITS),
            sleepers: next(THREAD_BITS),
            spinners: next(SPINNER_BITS),
            tag: next(TAG_BITS),
        }
    }
}

fn low_bits(word: u64, bits: u32) -> u32 {
    (word % (1 << bits)) as u32
}
