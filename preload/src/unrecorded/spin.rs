//! `pthread_spin_*`, which are always glibc's.

pub use crate::glibc::{
    pthread_spin_destroy as destroy, pthread_spin_init as init, pthread_spin_lock as lock,
    pthread_spin_trylock as try_lock, pthread_spin_unlock as unlock,
};
