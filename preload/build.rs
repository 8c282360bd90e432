//! Compiles the drop-in's few lines of C, and limits its exports to libc's names.

mod stamp;

fn main() {
    stamp::emit();

    println!("cargo::rerun-if-changed=src/shared_cond.c");
    cc::Build::new()
        .file("src/shared_cond.c")
        .flag("-fno-exceptions")
        .compile("lockwork_preload_c");

    // Hides the library's `lock_*` functions: programs have their own `lock_init`.
    println!("cargo::rustc-link-arg=-Wl,--exclude-libs,ALL");
    println!("cargo::rustc-link-arg=-Wl,-z,nodelete");
}
