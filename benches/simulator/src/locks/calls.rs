//! Any lock, and its condition variables, behind C function pointers.

use std::cell::UnsafeCell;
use std::ffi::c_void;

pub type Object = *mut c_void;
/// Results are ignored: the programs find a lock that fails by what it does to their data.
pub type Call = unsafe extern "C" fn(Object);

/// Zeroed room for a lock or a condition variable, on lines of its own.
#[repr(align(128))]
pub struct Storage(UnsafeCell<[u8; 128]>);

// SAFETY: only the functions of a lock or a condition variable touch it, and they are made for that.
unsafe impl Sync for Storage {}

impl Storage {
    pub fn leak() -> &'static Self {
        Box::leak(Box::new(Self(UnsafeCell::new([0; 128]))))
    }

    pub fn object(&self) -> Object {
        self.0.get().cast()
    }
}

/// The functions of a condition variable that starts as zero bytes.
#[derive(Clone, Copy)]
pub struct ConditionCalls {
    pub wait: unsafe extern "C" fn(Object, Object),
    pub signal: Call,
    pub broadcast: Call,
}

#[derive(Clone, Copy)]
pub struct Lock {
    storage: &'static Storage,
    /// Acquire and release, for a writer and for a reader.
    calls: [[Call; 2]; 2],
    conditions: Option<ConditionCalls>,
}

impl Lock {
    /// A mutex, which readers take as writers do.
    ///
    /// # Safety
    /// `storage` must hold an unlocked lock of the type that these calls, and any added later, take.
    pub unsafe fn new(storage: &'static Storage, acquire: Call, release: Call) -> Self {
        Self {
            storage,
            calls: [[acquire, release]; 2],
            conditions: None,
        }
    }

    pub(super) fn with_readers(mut self, read: Call, end_read: Call) -> Self {
        self.calls[1] = [read, end_read];
        self
    }

    pub(super) fn with_conditions(mut self, calls: ConditionCalls) -> Self {
        self.conditions = Some(calls);
        self
    }

    /// Runs `section` with the lock held, to read or to write.
    #[inline]
    pub fn hold<T>(&self, reading: bool, section: impl FnOnce() -> T) -> T {
        let [acquire, release] = self.calls[usize::from(reading)];
        // SAFETY: `new`'s caller matched the calls to the storage.
        unsafe { acquire(self.storage.object()) };
        let result = section();
        // SAFETY: likewise, and this thread holds the lock.
        unsafe { release(self.storage.object()) };
        result
    }

    /// A new condition variable, if the lock's library has them.
    pub fn condition(&self) -> Option<Condition> {
        Some(Condition {
            storage: Storage::leak(),
            lock: self.storage,
            calls: self.conditions?,
        })
    }
}

pub struct Condition {
    storage: &'static Storage,
    lock: &'static Storage,
    calls: ConditionCalls,
}

impl Condition {
    /// Waits, with the lock held, for as long as `must_wait` says.
    pub fn wait_while(&self, must_wait: impl Fn() -> bool) {
        while must_wait() {
            // SAFETY: the calls belong to this lock, and both objects live for ever.
            unsafe { (self.calls.wait)(self.storage.object(), self.lock.object()) };
        }
    }

    pub fn signal(&self) {
        // SAFETY: the storage is this condition variable's, for ever.
        unsafe { (self.calls.signal)(self.storage.object()) };
    }

    pub fn broadcast(&self) {
        // SAFETY: the storage is this condition variable's, for ever.
        unsafe { (self.calls.broadcast)(self.storage.object()) };
    }
}
