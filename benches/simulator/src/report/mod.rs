//! Showing the studies' answers.

pub mod docs;
#[allow(dead_code, reason = "the command uses the rest")]
#[path = "../../../../cli/src/html.rs"]
mod html;
pub mod page;
pub mod plot;
pub mod table;
pub mod tables;
