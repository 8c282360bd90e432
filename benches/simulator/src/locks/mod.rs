//! The locks under comparison, by name.

mod calls;
mod lockwork;
mod peers;

use anyhow::{Context, Result};

pub use calls::{Condition, Lock};
pub use lockwork::Lockwork;
use peers::PEERS;

pub fn is_peer(name: &str) -> bool {
    PEERS.iter().any(|&(peer, _)| peer == name)
}

pub fn make(name: &str, ours: &Lockwork) -> Result<Lock> {
    if let Some((_, make)) = PEERS.iter().find(|&&(peer, _)| peer == name) {
        return Ok(make());
    }
    ours.make(name)?.with_context(|| {
        format!(
            "there is no lock `{name}`. The library has {}; a kind may end in /spin, /yield or \
             /park. The peers are {}.",
            ours.names().join(", "),
            PEERS.map(|(name, _)| name).join(", "),
        )
    })
}
