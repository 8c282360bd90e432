//! Other libraries' locks: glibc, nsync, Abseil, parking_lot and Concurrency Kit.

use std::mem::MaybeUninit;

use parking_lot::lock_api::{RawMutex as _, RawRwLock as _};
use parking_lot::{RawMutex, RawRwLock};

use super::calls::{Call, ConditionCalls, Lock, Object, Storage};

/// Declares C functions that take only the lock.
macro_rules! import {
    ($($name:ident)*) => { unsafe extern "C" { $(fn $name(lock: Object);)* } };
}

import! {
    pthread_mutex_lock pthread_mutex_unlock pthread_cond_signal pthread_cond_broadcast
    pthread_rwlock_wrlock pthread_rwlock_rdlock pthread_rwlock_unlock
    nsync_mu_lock nsync_mu_unlock nsync_mu_rlock nsync_mu_runlock
    abseil_init abseil_acquire abseil_release abseil_read abseil_end_read
}

/// `struct peer`, of `benches/peers/shims/peer.h`.
#[repr(C)]
struct Shim {
    size: usize,
    init: Call,
    acquire: Call,
    release: Call,
}

unsafe extern "C" {
    fn pthread_cond_wait(condition: Object, mutex: Object);

    safe static peer_ck_tas: Shim;
    safe static peer_ck_ticket: Shim;
    safe static peer_ck_anderson: Shim;
    safe static peer_ck_clh: Shim;
    safe static peer_ck_mcs: Shim;
    safe static peer_ck_cohort: Shim;
}

/// Wraps parking_lot's methods, so that they pay for a call as the others do.
macro_rules! wrap {
    ($($name:ident = $lock:ident . $method:ident;)*) => {$(
        unsafe extern "C" fn $name(lock: Object) {
            // SAFETY: the storage holds this type of lock, and only a holder releases it.
            unsafe { (*lock.cast::<$lock>()).$method() }
        }
    )*};
}

wrap! {
    lot_acquire = RawMutex.lock;
    lot_release = RawMutex.unlock;
    lot_write = RawRwLock.lock_exclusive;
    lot_end_write = RawRwLock.unlock_exclusive;
    lot_read = RawRwLock.lock_shared;
    lot_end_read = RawRwLock.unlock_shared;
}

extern "C" fn nothing(_: Object) {}

type Maker = fn() -> Lock;

#[rustfmt::skip]
pub const PEERS: [(&str, Maker); 17] = [
    ("pthread", || glibc(libc::PTHREAD_MUTEX_NORMAL, libc::PTHREAD_PRIO_NONE)),
    ("pthread-adaptive", || glibc(libc::PTHREAD_MUTEX_ADAPTIVE_NP, libc::PTHREAD_PRIO_NONE)),
    ("pthread-pi", || glibc(libc::PTHREAD_MUTEX_NORMAL, libc::PTHREAD_PRIO_INHERIT)),
    ("nsync", nsync),
    ("absl", abseil),
    ("parking_lot", || peer(nothing, lot_acquire, lot_release)),
    ("ck-fas", || shim(&peer_ck_tas)),
    ("ck-ticket", || shim(&peer_ck_ticket)),
    ("ck-anderson", || shim(&peer_ck_anderson)),
    ("ck-clh", || shim(&peer_ck_clh)),
    ("ck-mcs", || shim(&peer_ck_mcs)),
    ("ck-cohort", || shim(&peer_ck_cohort)),
    ("pthread-rw", || peer(nothing, pthread_rwlock_wrlock, pthread_rwlock_unlock)
        .with_readers(pthread_rwlock_rdlock, pthread_rwlock_unlock)),
    ("nsync-rw", || nsync().with_readers(nsync_mu_rlock, nsync_mu_runlock)),
    ("absl-rw", || abseil().with_readers(abseil_read, abseil_end_read)),
    ("parking_lot-rw", || peer(nothing, lot_write, lot_end_write).with_readers(lot_read, lot_end_read)),
    // No lock at all: the limit, for one thread or for threads that only read.
    ("none", || peer(nothing, nothing, nothing)),
];

fn peer(init: Call, acquire: Call, release: Call) -> Lock {
    let storage = Storage::leak();
    // SAFETY: each line of the table names the calls of one type, which `init` makes from zero bytes.
    unsafe {
        init(storage.object());
        Lock::new(storage, acquire, release)
    }
}

fn shim(shim: &Shim) -> Lock {
    assert!(shim.size <= size_of::<Storage>());
    peer(shim.init, shim.acquire, shim.release)
}

fn nsync() -> Lock {
    peer(nothing, nsync_mu_lock, nsync_mu_unlock)
}

fn abseil() -> Lock {
    peer(abseil_init, abseil_acquire, abseil_release)
}

fn glibc(kind: libc::c_int, protocol: libc::c_int) -> Lock {
    let (storage, mut attributes) = (Storage::leak(), MaybeUninit::uninit());
    let attributes = attributes.as_mut_ptr();
    // SAFETY: the attributes are initialised first, and the storage has room for a mutex.
    let lock = unsafe {
        libc::pthread_mutexattr_init(attributes);
        // Setting the normal type is not quite the default: it also forbids lock elision.
        if kind != libc::PTHREAD_MUTEX_NORMAL {
            libc::pthread_mutexattr_settype(attributes, kind);
        }
        libc::pthread_mutexattr_setprotocol(attributes, protocol);
        libc::pthread_mutex_init(storage.object().cast(), attributes);
        Lock::new(storage, pthread_mutex_lock, pthread_mutex_unlock)
    };
    lock.with_conditions(ConditionCalls {
        wait: pthread_cond_wait,
        signal: pthread_cond_signal,
        broadcast: pthread_cond_broadcast,
    })
}
