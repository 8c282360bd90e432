//! The groups in which the plots show the locks.

use lockwork::Kind;

use super::contender::Contender;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Family {
    Glibc,
    Default,
    Spinning,
    Queued,
    Sleeping,
}

impl Family {
    /// Read from the table of kinds, so that a new kind finds its own place.
    pub fn of(contender: Contender) -> Self {
        match contender.namesake() {
            Contender::Pthread => Self::Glibc,
            Contender::Library(kind, _) if kind.takes_wait() => Self::Queued,
            Contender::Library(kind, _) if kind.waits() == "park" => Self::Sleeping,
            Contender::Library(kind, _) if kind.order() == "none" => Self::Spinning,
            Contender::Library(kind, _) if kind != Kind::Adaptive => Self::Sleeping,
            _ => Self::Default,
        }
    }

    /// Whether every other family is drawn beside it.
    pub fn is_yardstick(self) -> bool {
        matches!(self, Self::Glibc | Self::Default)
    }

    pub fn title(self) -> &'static str {
        match self {
            Self::Glibc | Self::Default => "glibc and the default",
            Self::Spinning => "Locks that spin or yield, in no order",
            Self::Queued => "Queue locks",
            Self::Sleeping => "Locks whose waiters sleep",
        }
    }
}
