//! Functions found by name, in this process or in a shared library.

use std::path::Path;

use anyhow::Result;
use libloading::os::unix::{Library, RTLD_NOW};

/// A place to look for symbols. It is never unloaded.
#[derive(Clone, Copy)]
pub struct Symbols(&'static Library);

impl Symbols {
    /// What a call from this program would reach.
    pub fn of_program() -> Self {
        Self(Box::leak(Box::new(Library::this())))
    }

    /// A library, and then those that it needs. Its own calls look there first too, as they would
    /// if it were preloaded.
    pub fn of_library(path: &Path) -> Result<Self> {
        // SAFETY: the user named this file in order to have its code run.
        let library = unsafe { Library::open(Some(path), RTLD_NOW | libc::RTLD_DEEPBIND) }?;
        Ok(Self(Box::leak(Box::new(library))))
    }

    /// # Safety
    ///
    /// `T` must be a pointer of the symbol's type.
    pub unsafe fn get<T: Copy>(self, name: &str) -> Result<T> {
        // SAFETY: the caller's promise. The pointer stays valid, since the library is leaked.
        Ok(*unsafe { self.0.get::<T>(name.as_bytes()) }?)
    }
}
