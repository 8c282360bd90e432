//! Every contender, by name.

use std::ffi::{CString, c_char, c_int};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, Result, bail, ensure};
use lockwork_harness::{Call, Lock, Symbols, isolate};
use parking_lot::RawMutex;
use parking_lot::lock_api::RawMutex as _;

/// A lock and the heading of its column.
pub struct Contender {
    pub name: String,
    pub lock: Lock,
    pub ours: bool,
}

impl Contender {
    fn peer(name: &str, lock: Lock) -> Self {
        Self {
            name: name.to_owned(),
            lock,
            ours: false,
        }
    }
}

pub fn names(contenders: &[Contender]) -> impl Iterator<Item = String> {
    contenders.iter().map(|contender| contender.name.clone())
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
    /// A build of liblockwork_preload.so; each one gets its own columns
    #[arg(long, value_name = "[LABEL=]FILE")]
    pub preload: Vec<Build>,
    /// The shared object built from the files in ../shims
    #[arg(long, value_name = "FILE", hide = true)]
    shim: PathBuf,
}

impl Sources {
    /// The named mutexes in order, with each of Lockwork's once for every build.
    pub fn contenders(&self, names: &[impl AsRef<str>]) -> Result<Vec<Contender>> {
        let named = |name: &str| match self.peer(name)? {
            Some(lock) => Ok(vec![Contender::peer(name, lock)]),
            None if name == "drop-in" => Ok(each_build(&self.preload, name, Lock::drop_in)),
            None => {
                let lock = |path: &Path| lockwork(path.to_owned(), name.to_owned());
                Ok(each_build(&self.library, name, lock))
            }
        };
        gather(names, named)
    }

    /// The same for read-write locks.
    pub fn read_write(&self, names: &[impl AsRef<str>]) -> Result<Vec<Contender>> {
        gather(names, |name| match name {
            "pthread" => Ok(vec![Contender::peer(name, Lock::pthread_rw())]),
            "adaptive" => Ok(each_build(&self.library, name, lockwork_rw)),
            "drop-in" => Ok(each_build(&self.preload, name, Lock::drop_in_rw)),
            _ => bail!("the read-write locks are pthread, adaptive and drop-in, not `{name}`"),
        })
    }

    fn peer(&self, name: &str) -> Result<Option<Lock>> {
        Ok(match name {
            "none" => Some(Lock::none()),
            "pthread" => Some(Lock::pthread()),
            "pthread-adaptive" => Some(Lock::pthread_adaptive()),
            "pthread-inherit" => Some(Lock::pthread_inherit()),
            "parking_lot" => Some(parking_lot()),
            _ => from_shim(Symbols::of_library(&self.shim)?, name),
        })
    }
}

/// Makes each lock once, so that a wrong name or file is found before anything is measured.
fn gather(
    names: &[impl AsRef<str>],
    named: impl Fn(&str) -> Result<Vec<Contender>>,
) -> Result<Vec<Contender>> {
    let mut contenders = Vec::new();
    for name in names {
        contenders.extend(named(name.as_ref())?);
    }
    ensure!(!contenders.is_empty(), "no build was given for these locks");
    for Contender { name, lock, .. } in &contenders {
        isolate(|| lock.instantiate().map(drop)).context(name.clone())?;
    }
    Ok(contenders)
}

fn each_build(builds: &[Build], name: &str, lock: impl Fn(&Path) -> Lock) -> Vec<Contender> {
    let contender = |build: &Build| Contender {
        name: build.heading(name),
        lock: lock(&build.path),
        ours: true,
    };
    builds.iter().map(contender).collect()
}

/// Room for a lock whose type only C knows.
type Opaque = [u64; 16];

fn from_shim(shim: Symbols, name: &str) -> Option<Lock> {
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
        let peer: &Peer = shim.get(&symbol).ok()?;
        let init = |lock| {
            (peer.init)(lock);
            0
        };
        Some(Lock::new(init, peer.acquire, peer.release).occupying(peer.size))
    }
}

/// `name` is a kind, with `/spin`, `/yield` or `/park` after it to choose the way of waiting.
fn lockwork(path: PathBuf, name: String) -> Lock {
    type LockT = [u64; 5];
    type Set = unsafe extern "C" fn(*mut Opaque, c_int) -> c_int;
    type Init = unsafe extern "C" fn(*mut LockT, *const Opaque) -> c_int;
    type FromName = unsafe extern "C" fn(*const c_char, *mut c_int) -> c_int;

    Lock::lazy(move || {
        let (kind, wait) = name.split_once('/').unwrap_or((&name, "default"));
        let waits = ["default", "spin", "yield", "park"];
        let wait = waits.iter().position(|&w| w == wait);
        let wait = wait.context("unknown way of waiting")?;
        let (from, kind) = (Symbols::of_library(&path)?, CString::new(kind)?);
        let (mut number, mut attr) = (0, Opaque::default());
        // SAFETY: the types are those of lockwork.h, and `Opaque` is larger than `lock_attr_t`.
        unsafe {
            let found = from.get::<FromName>("lock_kind_from_name")?(kind.as_ptr(), &mut number);
            ensure!(found == 0, "neither a peer nor one of Lockwork's kinds");
            from.get::<Call<Opaque>>("lock_attr_init")?(&mut attr);
            from.get::<Set>("lock_attr_set_kind")?(&mut attr, number);
            from.get::<Set>("lock_attr_set_wait")?(&mut attr, wait as c_int);
            let init: Init = from.get("lock_init")?;
            let lock = Lock::new(
                move |lock| init(lock, &attr),
                from.get("lock_acquire")?,
                from.get("lock_release")?,
            );
            Ok(lock
                .with_deadlines::<LockT>(from.get("lock_timed_acquire")?)
                .with_conditions::<Opaque, LockT>(
                    from.get("lock_cond_wait")?,
                    from.get("lock_cond_signal")?,
                    from.get("lock_cond_broadcast")?,
                ))
        }
    })
}

fn lockwork_rw(path: &Path) -> Lock {
    type LockRwT = [u64; 7];
    let path = path.to_owned();
    Lock::lazy(move || {
        let from = Symbols::of_library(&path)?;
        // SAFETY: the types are those of lockwork.h, where zero bytes are an unlocked lock.
        unsafe {
            let (write, release) = (from.get("lock_rw_write")?, from.get("lock_rw_release")?);
            let lock = Lock::new::<LockRwT>(|_| 0, write, release);
            Ok(lock.with_readers::<LockRwT>(from.get("lock_rw_read")?))
        }
    })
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
