//! Lockwork's locks, from any build of `liblockwork.so`.

use std::ffi::{CStr, c_char, c_int};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use libloading::Library;

use super::calls::{ConditionCalls, Lock, Object, Storage};

/// The names of `lock_wait_t`'s values, in order.
const WAITS: [&str; 4] = ["default", "spin", "yield", "park"];
/// The name of `lock_rw_t`.
const READ_WRITE: &str = "rw";

type Setter = unsafe extern "C" fn(Object, c_int) -> c_int;

pub struct Lockwork {
    library: &'static Library,
    kinds: Vec<String>,
}

impl Lockwork {
    pub fn load(path: &Path) -> Result<Self> {
        let advice = || format!("cannot load {}; `make` builds it", path.display());
        let path = path.canonicalize().with_context(advice)?;
        // SAFETY: the user names the library in order to run it.
        let library = unsafe { Library::new(path) }.with_context(advice)?;
        let mut this = Self {
            library: Box::leak(Box::new(library)),
            kinds: Vec::new(),
        };
        // SAFETY: this is its signature in lockwork.h.
        let name: extern "C" fn(c_int) -> *const c_char = unsafe { this.get("lock_kind_name") }?;
        for name in (0..).map(|kind| name(kind)).take_while(|n| !n.is_null()) {
            // SAFETY: the library's names are static C strings.
            let name = unsafe { CStr::from_ptr(name) };
            this.kinds.push(name.to_string_lossy().into_owned());
        }
        Ok(this)
    }

    /// The kinds, and the read-write lock if the library has one.
    pub fn names(&self) -> Vec<String> {
        let read_write = self.read_write().map(|_| READ_WRITE.to_owned());
        self.kinds.iter().cloned().chain(read_write).collect()
    }

    /// Makes `rw`, `KIND` or `KIND/WAIT`, if the library has it.
    pub fn make(&self, name: &str) -> Result<Option<Lock>> {
        if name == READ_WRITE {
            return Ok(self.read_write().ok());
        }
        let (kind, wait) = name.split_once('/').unwrap_or((name, WAITS[0]));
        let kind = self.kinds.iter().position(|known| known == kind);
        let wait = WAITS.iter().position(|&known| known == wait);
        let both = kind.zip(wait);
        both.map(|(kind, wait)| self.mutex(kind as c_int, wait as c_int))
            .transpose()
    }

    fn mutex(&self, kind: c_int, wait: c_int) -> Result<Lock> {
        let (storage, attributes) = (Storage::leak(), Storage::leak().object());
        // SAFETY: the signatures are lockwork.h's, and a `Storage` has room for each of its types.
        unsafe {
            let defaults: unsafe extern "C" fn(Object) -> c_int = self.get("lock_attr_init")?;
            let init: unsafe extern "C" fn(Object, Object) -> c_int = self.get("lock_init")?;
            let results = [
                defaults(attributes),
                self.get::<Setter>("lock_attr_set_kind")?(attributes, kind),
                self.get::<Setter>("lock_attr_set_wait")?(attributes, wait),
                init(storage.object(), attributes),
            ];
            ensure!(results == [0; 4], "the library refused the lock");
            let lock = Lock::new(
                storage,
                self.get("lock_acquire")?,
                self.get("lock_release")?,
            );
            Ok(lock.with_conditions(ConditionCalls {
                wait: self.get("lock_cond_wait")?,
                signal: self.get("lock_cond_signal")?,
                broadcast: self.get("lock_cond_broadcast")?,
            }))
        }
    }

    fn read_write(&self) -> Result<Lock> {
        // SAFETY: the signatures are lockwork.h's, and zero bytes are an unlocked `lock_rw_t`.
        unsafe {
            let release = self.get("lock_rw_release")?;
            let lock = Lock::new(Storage::leak(), self.get("lock_rw_write")?, release);
            Ok(lock.with_readers(self.get("lock_rw_read")?, release))
        }
    }

    /// # Safety
    /// `Function` must be the type of the function.
    unsafe fn get<Function: Copy>(&self, name: &str) -> Result<Function> {
        // SAFETY: the caller vouches for the type, and the library is never unloaded.
        Ok(*unsafe { self.library.get(name.as_bytes()) }?)
    }
}
