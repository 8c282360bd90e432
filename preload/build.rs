//! Stamps the drop-in with a hash of its sources, and limits its exports to libc's names and versions.

mod stamp;
mod versions;

fn main() {
    stamp::emit();
    versions::emit().expect("write the linker's scripts");

    // Hides the library's `lock_*` functions: programs have their own `lock_init`.
    println!("cargo::rustc-link-arg=-Wl,--exclude-libs,ALL");
    println!("cargo::rustc-link-arg=-Wl,-z,nodelete");
    // `pthread_atfork` is in libc's static part, which GNU ld searches only for what came before.
    println!("cargo::rustc-link-arg=-lc");
    println!("cargo::rustc-link-arg=-Wl,-z,defs");
}
