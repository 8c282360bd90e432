//! What every export does before the call itself: choosing its way.

/// Exports each expression as a C function. The names carry no symbol version, so they stand in for
/// every version that libc has.
///
/// In the expression, `mutex`, `rwlock` and `spin` are the modules of [`recorded`](crate::recorded)
/// while profiling, and otherwise those of [`unrecorded`](crate::unrecorded). If the family is left
/// to a wrapper, the call goes to the [next](crate::next) definition of its own name instead.
///
/// | after the expression | means |
/// | --- | --- |
/// | `unless FAST` | if that is true, it has done the work |
/// | `releasing MUTEX` | the call is a condition wait |
///
/// For taking a lock, each step must be a tail call: the profiler reads the program's return address.
macro_rules! export {
    ($(
        fn $name:ident($($argument:ident: $type:ty),*) = $body:expr
            $(, unless $fast:expr)? $(, releasing $mutex:ident)?;
    )*) => {$(
        #[unsafe(no_mangle)]
        #[allow(unused_imports, reason = "a condition variable's calls have one form")]
        pub unsafe extern "C" fn $name($($argument: $type),*) -> core::ffi::c_int {
            use lockwork_records::wrappers::Family;
            use crate::config::{self, Way};

            const FAMILY: Family = Family::of(stringify!($name).as_bytes());

            #[cold]
            #[inline(never)]
            unsafe extern "C" fn decide($($argument: $type),*) -> core::ffi::c_int {
                // SAFETY: the crate's contract, and the next definition has the export's signature.
                unsafe {
                    if !config::leaves_alone(FAMILY) {
                        use crate::recorded::*;
                        return $body;
                    }
                    let next = move || next!($name($($type),*))($($argument),*);
                    $(if config::is_profiling() && !config::leaves_alone(Family::Mutex) {
                        return crate::recorded::mutex::waiting_in_glibc($mutex, next);
                    })?
                    next()
                }
            }

            // SAFETY: the crate's contract.
            unsafe {
                $(if $fast {
                    return 0;
                })?
                match config::way(FAMILY) {
                    Way::Unrecorded => {
                        use crate::unrecorded::*;
                        $body
                    }
                    Way::Recorded => {
                        use crate::recorded::*;
                        $body
                    }
                    Way::Undecided => decide($($argument),*),
                }
            }
        }
    )*};
}
