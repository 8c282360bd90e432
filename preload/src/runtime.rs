//! What the linker needs besides our code.

#[path = "../../cdylib/runtime.rs"]
mod in_place_of_std;

// The versioned names of the exports, which the linker fills in: see `../versions.rs`.
core::arch::global_asm!(include_str!(concat!(env!("OUT_DIR"), "/placeholders.s")));
