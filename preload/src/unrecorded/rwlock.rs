//! `pthread_rwlock_*`, with pthread's arguments and results.

pub use crate::glibc::{
    pthread_rwlock_clockrdlock as clock_read, pthread_rwlock_clockwrlock as clock_write,
    pthread_rwlock_destroy as destroy, pthread_rwlock_init as init, pthread_rwlock_rdlock as read,
    pthread_rwlock_tryrdlock as try_read, pthread_rwlock_trywrlock as try_write,
    pthread_rwlock_unlock as unlock, pthread_rwlock_wrlock as write,
};
