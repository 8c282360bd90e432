//! The choice of lock, made once from the environment and the program's wrappers.
//!
//! Whoever needs it first reads it, constructor or not, so a mutex never changes algorithm.

use core::ffi::c_char;
use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::Relaxed;

use lockwork::mutex::Algorithm;
use lockwork::names::spells;
use lockwork::sys::{checkers, groups, rarely};
use lockwork::{Kind, Wait};
use lockwork_records::handover::FOLDER_VARIABLE;
use lockwork_records::wrappers::Family;

use crate::{text, wrappers};

/// A packed [`Algorithm`] or [`GLIBC`], with [`PROFILING`] and [`WATCHED`].
static CHOICE: AtomicU32 = AtomicU32::new(UNREAD);
const UNREAD: u32 = u32::MAX;
const GLIBC: u32 = PROFILING - 1;
const PROFILING: u32 = 1 << 16;
/// A race detector is watching, so every call must go the full way, which tells it what happens.
const WATCHED: u32 = 1 << 17;

/// Zero for Lockwork's read-write lock, or [`GLIBC`]. It is apart from [`CHOICE`] so that it has no
/// effect on the speed of a mutex.
static RWLOCK: AtomicU32 = AtomicU32::new(UNREAD);

/// A [`bit`] for each family that is left to the program's wrappers, with [`PROFILING`]. It too is
/// apart, so that one family's wrapper does not slow the others.
static WAYS: AtomicU32 = AtomicU32::new(UNREAD);

const fn bit(family: Family) -> u32 {
    1 << family as u32
}

/// Where a call goes from its export.
pub enum Way {
    Unrecorded,
    Recorded,
    /// It is for [`leaves_alone`] to say.
    Undecided,
}

/// The usual answer takes one test.
#[inline(always)]
pub fn way(family: Family) -> Way {
    let ways = WAYS.load(Relaxed);
    if ways & (bit(family) | PROFILING) == 0 {
        return Way::Unrecorded;
    }
    rarely();
    match ways & bit(family) {
        0 => Way::Recorded,
        _ => Way::Undecided,
    }
}

/// Whether any family is left alone.
pub fn has_wrappers() -> bool {
    ways() & !PROFILING != 0
}

/// Whether the family's calls are to go where they would without the drop-in.
#[inline(never)]
pub fn leaves_alone(family: Family) -> bool {
    ways() & bit(family) != 0
}

/// What ordinary mutexes run on, or `None` to keep glibc's mutex.
#[inline]
pub fn choice() -> Option<Algorithm> {
    Algorithm::unpack((word() & !(PROFILING | WATCHED)) as usize)
}

/// Whether private read-write locks are ours.
#[inline]
pub fn swaps_rwlock() -> bool {
    let choice = RWLOCK.load(Relaxed);
    choice == 0 || {
        lockwork::sys::rarely();
        choice == UNREAD && read_rwlock() == 0
    }
}

/// Whether calls are to go through the profiler.
#[inline]
pub fn is_profiling() -> bool {
    word() & PROFILING != 0
}

/// Whether the choice is known to be glibc's mutex, profiled, with no race detector.
#[inline]
pub fn is_profiling_glibc() -> bool {
    CHOICE.load(Relaxed) == GLIBC | PROFILING
}

/// Whether private condition variables are ours. The profiler needs ours even with glibc's mutex,
/// or it would not see the lock at the end of a wait.
#[inline]
pub fn replaces_cond() -> bool {
    word() & !WATCHED != GLIBC
}

/// Zero if the choice is known to be `adaptive`, with no profiler or race detector. It is a number,
/// so that it can index a table of calls.
#[inline]
pub fn detour() -> u32 {
    CHOICE.load(Relaxed)
}

#[inline]
fn ways() -> u32 {
    match WAYS.load(Relaxed) {
        UNREAD => read_ways(),
        ways => ways,
    }
}

#[inline]
fn word() -> u32 {
    match CHOICE.load(Relaxed) {
        UNREAD => read(),
        choice => choice,
    }
}

#[cold]
fn read() -> u32 {
    let choice = wanted().filter(|algorithm| !must_keep_glibcs_mutex(algorithm.kind));
    load_groups(choice.is_some_and(|algorithm| algorithm.kind == Kind::Cohort));
    let choice = choice.map_or(GLIBC, Algorithm::pack) | profiling();
    let choice = choice | if checkers::watching() { WATCHED } else { 0 };
    settle(&CHOICE, choice)
}

/// What the environment asks for.
fn wanted() -> Option<Algorithm> {
    let wait = setting("LOCKWORK_WAIT").map_or(Wait::Default, |typed| {
        let names = Wait::ALL.iter().map(|wait| wait.name());
        Wait::from_name(typed).unwrap_or_else(|| reject("LOCKWORK_WAIT", typed, names))
    });
    match setting("LOCKWORK_LOCK") {
        None => Some(Algorithm::DEFAULT),
        Some(typed) if spells(typed, "pthread") => None,
        Some(typed) => match Kind::from_name(typed) {
            Some(kind) => Some(Algorithm { kind, wait }.simplified()),
            None => {
                let names = Kind::ALL.iter().map(|kind| kind.name());
                reject("LOCKWORK_LOCK", typed, names.chain(["pthread"]))
            }
        },
    }
}

/// A bad value is refused whatever the kind, but only `cohort` pays for reading `/sys`.
#[inline(never)]
fn load_groups(are_needed: bool) {
    let value = setting(groups::VARIABLE);
    let loaded = match are_needed {
        true => groups::load(|| value),
        false => value.map_or(Ok(()), groups::check),
    };
    if let Err(groups::Fault { item, reason }) = loaded {
        let name = groups::VARIABLE.as_bytes();
        say(&[b"lockwork: ", name, b": '", item, b"' ", reason.as_bytes()]);
        say(&[b"; ", groups::ADVICE.as_bytes()]);
        give_up();
    }
}

fn profiling() -> u32 {
    setting(FOLDER_VARIABLE).map_or(0, |_| PROFILING)
}

/// A condition wait that is left alone may hand its mutex to glibc.
fn must_keep_glibcs_mutex(kind: Kind) -> bool {
    let has_glibcs_format = kind == Kind::Adaptive;
    leaves_alone(Family::Mutex) || leaves_alone(Family::Cond) && !has_glibcs_format
}

#[cold]
fn read_ways() -> u32 {
    let left_alone = |wrapped| match wrapped {
        // Our condition wait would work on the mutex itself, and its format is the wrapper's.
        Family::Mutex => bit(Family::Mutex) | bit(Family::Cond),
        family => bit(family),
    };
    let families = wrappers::all().map(|wrapper| left_alone(Family::of(wrapper.function)));
    settle(&WAYS, families.fold(profiling(), |ways, bits| ways | bits))
}

/// By default it follows the mutex, so that an experiment with a named kind changes one thing.
#[cold]
fn read_rwlock() -> u32 {
    let is_ours = match setting("LOCKWORK_RWLOCK") {
        None => wanted().is_some_and(|algorithm| algorithm.kind == Kind::Adaptive),
        Some(typed) if spells(typed, "adaptive") => true,
        Some(typed) if spells(typed, "pthread") => false,
        Some(typed) => reject(
            "LOCKWORK_RWLOCK",
            typed,
            ["adaptive", "pthread"].into_iter(),
        ),
    };
    settle(&RWLOCK, if is_ours { 0 } else { GLIBC })
}

/// The first answer stands, whatever has happened to the environment since.
fn settle(word: &AtomicU32, answer: u32) -> u32 {
    let first = word.compare_exchange(UNREAD, answer, Relaxed, Relaxed);
    first.map_or_else(|earlier| earlier, |_| answer)
}

/// An environment variable's value, unless it is unset or blank.
pub fn setting(name: &str) -> Option<&'static [u8]> {
    let entries = environment();
    // SAFETY: the environment is an array of C strings that ends with a null pointer.
    let entry = |index| unsafe {
        let start = *entries.add(index);
        (!start.is_null()).then(|| text::at(start))
    };
    (0..)
        .map_while(entry)
        .find_map(|entry| text::after(text::after(entry, name.as_bytes())?, b"="))
        .filter(|value| !value.trim_ascii().is_empty())
}

fn environment() -> *const *const c_char {
    unsafe extern "C" {
        static environ: *const *const c_char;
        static __libc_stack_end: *const usize;
    }
    // SAFETY: glibc defines both. Until its own constructor has set `environ`, the variables are
    // where the kernel put them: on the first stack, after the count of arguments, the arguments
    // and a null pointer.
    unsafe {
        if environ.is_null() {
            __libc_stack_end.add(*__libc_stack_end + 2).cast()
        } else {
            environ
        }
    }
}

fn reject(variable: &str, typed: &[u8], names: impl Iterator<Item = &'static str>) -> ! {
    say(&[
        b"lockwork: unknown ",
        variable.as_bytes(),
        b" '",
        typed,
        b"'; the valid names are",
    ]);
    for (index, name) in names.enumerate() {
        say(&[if index == 0 { b" " } else { b", " }, name.as_bytes()]);
    }
    give_up()
}

fn say(parts: &[&[u8]]) {
    for part in parts {
        // SAFETY: `part` is readable for its length.
        unsafe { libc::write(libc::STDERR_FILENO, part.as_ptr().cast(), part.len()) };
    }
}

/// Ends the process: running on some other lock than the one asked for would spoil an experiment.
fn give_up() -> ! {
    say(&[b"\n"]);
    // SAFETY: `_exit` runs no handlers, so it is safe however early this is.
    unsafe { libc::_exit(2) }
}
