//! The questions that the simulator answers, each a function of the figures that it asks for.

pub mod claims;
pub mod cohort;
pub mod defaults;
pub mod pair;
pub mod sweep;

use crate::programs::Shape;

fn shape(text: &str) -> Shape {
    text.parse().expect("a study's shapes are well formed")
}
