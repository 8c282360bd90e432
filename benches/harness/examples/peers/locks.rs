//! Every contender, by name.

use std::ffi::{CString, c_char, c_int};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, Result, ensure};
use libloading::Library;
use lockwork_harness::{Call, Lock};
use parking_lot::RawMutex;
use parking_lot::lock_api::RawMutex as _;

/// A lock and the heading of its column.
pub struct Contender {
    pub name: String,
    pub lock: Lock,
    pub ours: bool,
}

/// A build of one of Lockwork's shared libraries, written `[LABEL=]FILE`.
#[derive(Clone)]
pub struct Build {
    label: Option<String>,
    pub path: PathBuf,
}

impl FromStr for Build {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let (label, path) = match text.split_once('=') {
            Some((label, path)) => (Some(label.to_owned()), path),
            None => (None, text),
        };
        Ok(Self {
            label,
            path: std::fs::canonicalize(path)?,
        })
    }
}

impl Build {
    pub fn heading(&self, name: &str) -> String {
        match &self.label {
            Some(label) => format!("{name} ({label})"),
            None => name.to_owned(),
        }
    }
}

/// Where contenders come from.
#[derive(clap::Args)]
pub struct Sources {
    /// A build of liblockwork.so; each one gets its own columns
    #[arg(long, value_name = "[LABEL=]FILE")]
    library: Vec<Build>,
    /// The shared object built from the C and C++ files beside this one
    #[arg(long, value_name = "FILE", hide = true)]
    shim: PathBuf,
}

impl Sources {
    /// The named locks in order, with each of Lockwork's once for every build.
    pub fn contenders(&self, names: &[impl AsRef<str>]) -> Result<Vec<Contender>> {
        let mut contenders = Vec::new();
        for name in names.iter().map(AsRef::as_ref) {
            if let Some(lock) = self.peer(name)? {
                contenders.push(Contender {
                    name: name.to_owned(),
                    lock,
                    ours: false,
                });
                continue;
            }
            ensure!(
                !self.library.is_empty(),
                "`{name}` is no peer, and no library was given"
            );
            for build in &self.library {
                let lock = lockwork(&build.path, name)?;
                contenders.push(Contender {
                    name: build.heading(name),
                    lock,
                    ours: true,
                });
            }
        }
        Ok(contenders)
    }

    fn peer(&self, name: &str) -> Result<Option<Lock>> {
        Ok(match name {
            "none" => Some(Lock::none()),
            "pthread" => Some(Lock::pthread()),
            "pthread-adaptive" => Some(Lock::pthread_adaptive()),
            "pthread-inherit" => Some(Lock::pthread_inherit()),
            "parking_lot" => Some(parking_lot()),
            _ => from_shim(load(&self.shim)?, name),
        })
    }
}

/// Room for a lock whose type only C knows.
type Opaque = [u64; 16];

/// Loads a library for good.
fn load(path: &Path) -> Result<&'static Library> {
    // SAFETY: the user named this file in order to have its code run.
    Ok(Box::leak(Box::new(unsafe { Library::new(path) }?)))
}

fn from_shim(shim: &'static Library, name: &str) -> Option<Lock> {
    /// `struct peer`. Its functions return nothing, and the harness ignores what they leave in the
    /// result register.
    #[repr(C)]
    struct Peer {
        size: usize,
        init: unsafe extern "C" fn(*mut Opaque),
        acquire: Call<Opaque>,
        release: Call<Opaque>,
    }
    let symbol = format!("peer_{}", name.replace('-', "_"));
    // SAFETY: every `peer_` symbol is a `struct peer` whose functions and size belong together, and
    // the shim stays loaded.
    unsafe {
        let peer: &Peer = *shim.get(symbol.as_bytes()).ok()?;
        let init = |lock| {
            (peer.init)(lock);
            0
        };
        Some(Lock::new(init, peer.acquire, peer.release).occupying(peer.size))
    }
}

/// `name` is a kind, with `/spin`, `/yield` or `/park` after it to choose the way of waiting.
fn lockwork(path: &Path, name: &str) -> Result<Lock> {
    type LockT = [u64; 5];
    type Set = unsafe extern "C" fn(*mut Opaque, c_int) -> c_int;
    type Init = unsafe extern "C" fn(*mut LockT, *const Opaque) -> c_int;
    type FromName = unsafe extern "C" fn(*const c_char, *mut c_int) -> c_int;

    let (kind, wait) = name.split_once('/').unwrap_or((name, "default"));
    let wait = ["default", "spin", "yield", "park"]
        .iter()
        .position(|&w| w == wait);
    let wait = wait.with_context(|| format!("unknown way of waiting in `{name}`"))?;
    let (library, kind) = (load(path)?, CString::new(kind)?);
    let (mut number, mut attr) = (0, Opaque::default());
    // SAFETY: the types are those of lockwork.h, `Opaque` is larger than `lock_attr_t`, and the
    // library stays loaded.
    unsafe {
        let found = library.get::<FromName>(b"lock_kind_from_name")?(kind.as_ptr(), &mut number);
        ensure!(
            found == 0,
            "`{name}` is neither a peer nor one of Lockwork's kinds"
        );
        library.get::<Call<Opaque>>(b"lock_attr_init")?(&mut attr);
        library.get::<Set>(b"lock_attr_set_kind")?(&mut attr, number);
        library.get::<Set>(b"lock_attr_set_wait")?(&mut attr, wait as c_int);
        let init = *library.get::<Init>(b"lock_init")?;
        let acquire = *library.get(b"lock_acquire")?;
        let release = *library.get(b"lock_release")?;
        Ok(Lock::new(move |lock| init(lock, &attr), acquire, release))
    }
}

fn parking_lot() -> Lock {
    unsafe extern "C" fn acquire(mutex: *mut RawMutex) -> c_int {
        // SAFETY: the harness passes the mutex that it had initialised.
        unsafe { (*mutex).lock() };
        0
    }
    unsafe extern "C" fn release(mutex: *mut RawMutex) -> c_int {
        // SAFETY: as in `acquire`, and the caller holds it.
        unsafe { (*mutex).unlock() };
        0
    }
    // SAFETY: the storage is valid for a `RawMutex`, which the two functions above then use.
    unsafe {
        let init = |mutex: *mut RawMutex| {
            mutex.write(RawMutex::INIT);
            0
        };
        Lock::new(init, acquire, release)
    }
}
