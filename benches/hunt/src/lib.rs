//! A search for pthread programs that do worse under the drop-in than on glibc. `docs/hunt.md`
//! describes the method.
//!
//! A [`Program`] is written once, and a [`Venue`] runs it: the [`Host`], or one of the simulator's
//! machines. Each of these depends only on those after it: `host`, `search`, `report`, `options`,
//! `child`, `judge`, `venue`, `play`, `named`, `random`, `program`.

mod child;
mod host;
mod judge;
mod named;
mod options;
mod play;
mod program;
mod random;
mod report;
mod search;
mod venue;

pub use host::Host;
pub use options::Options;
pub use play::Play;
pub use program::Program;
pub use search::run;
pub use venue::{Failure, Figures, Stage, Venue};
