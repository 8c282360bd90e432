//! Part of the build script: gives each export the symbol versions that it has in libc.
//!
//! A program's own references find the plain, unversioned name. But `dlvsym`, by which sanitizers
//! and other wrappers look for the next `pthread_cond_wait`, accepts only an exact version. It
//! would pass over the drop-in, and hand a swapped mutex to glibc.

use std::collections::BTreeSet;
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, io};

/// The versions on x86-64, and the names that have them. A test compares this with libc.
const NAMES: [(&[&str], &str); 8] = [
    (
        &["2.2.5"],
        "pthread_mutex_init pthread_mutex_destroy pthread_mutex_lock pthread_mutex_unlock
         __pthread_mutex_init __pthread_mutex_destroy __pthread_mutex_lock __pthread_mutex_trylock
         __pthread_mutex_unlock __pthread_rwlock_init __pthread_rwlock_destroy
         __pthread_rwlock_rdlock __pthread_rwlock_tryrdlock __pthread_rwlock_wrlock
         __pthread_rwlock_trywrlock __pthread_rwlock_unlock",
    ),
    (
        &["2.2.5", "2.3.2"],
        "pthread_cond_init pthread_cond_destroy pthread_cond_wait pthread_cond_timedwait
         pthread_cond_signal pthread_cond_broadcast",
    ),
    (
        &["2.2.5", "2.34"],
        "pthread_mutex_trylock pthread_mutex_timedlock pthread_rwlock_init pthread_rwlock_destroy
         pthread_rwlock_rdlock pthread_rwlock_tryrdlock pthread_rwlock_timedrdlock
         pthread_rwlock_wrlock pthread_rwlock_trywrlock pthread_rwlock_timedwrlock
         pthread_rwlock_unlock pthread_spin_init pthread_spin_destroy pthread_spin_lock
         pthread_spin_trylock pthread_spin_unlock",
    ),
    (&["2.4"], "pthread_mutex_consistent_np"),
    (
        &["2.4", "2.34"],
        "pthread_mutex_getprioceiling pthread_mutex_setprioceiling",
    ),
    (&["2.12", "2.34"], "pthread_mutex_consistent"),
    (
        &["2.28", "2.34"],
        "mtx_init mtx_destroy mtx_lock mtx_trylock mtx_timedlock mtx_unlock
         cnd_init cnd_destroy cnd_wait cnd_timedwait cnd_signal cnd_broadcast",
    ),
    (
        &["2.30", "2.34"],
        "pthread_mutex_clocklock pthread_cond_clockwait pthread_rwlock_clockrdlock
         pthread_rwlock_clockwrlock",
    ),
];

pub fn emit() -> io::Result<()> {
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    let mut symbols = BTreeSet::new();
    for (versions, names) in NAMES {
        for version in versions.iter().map(|version| on_target(version)) {
            symbols.extend(names.split_whitespace().map(|name| (version, name)));
        }
    }
    let (mut nodes, mut aliases, mut placeholders) =
        (BTreeSet::new(), String::new(), String::new());
    for (version, name) in symbols {
        let symbol = format!("\"{name}@GLIBC_{version}\"");
        nodes.insert(format!("GLIBC_{version} {{ }};\n"));
        // An alias made by the assembler's `.symver` would take the plain name's place.
        aliases += &format!("{symbol} = {name};\n");
        // Unless an object has defined the alias before it reads libc, GNU ld merges the two too.
        placeholders += &format!(".weak {symbol}\n.set {symbol}, 0\n");
    }
    // rustc's own list of exports, which `ld.sh` may drop, would have hidden these.
    nodes.insert("LOCKWORK_PRIVATE { local: _R*; _ZN*; rust_*; lockwork_*; };\n".into());

    let (version_script, alias_script) = (out.join("versions.map"), out.join("aliases.ld"));
    fs::write(&version_script, String::from_iter(nodes))?;
    fs::write(&alias_script, aliases)?;
    fs::write(out.join("placeholders.s"), placeholders)?;
    fs::write(out.join("names.rs"), names_in_rust())?;
    wrap_gnu_ld(&out)?;
    let link = |flag, path: &Path| println!("cargo::rustc-link-arg={flag}{}", path.display());
    link("-Wl,--version-script=", &version_script);
    link("", &alias_script);
    link("-B", &out);
    Ok(())
}

/// The array that `src/next.rs` includes.
fn names_in_rust() -> String {
    let names = NAMES.iter().flat_map(|(_, names)| names.split_whitespace());
    let names: Vec<_> = names.map(|name| format!("Name::new({name:?})")).collect();
    format!("[{}]", names.join(", "))
}

/// aarch64 came with glibc 2.17, which is its version of everything older.
fn on_target(version: &str) -> &str {
    let is_aarch64 = env::var("CARGO_CFG_TARGET_ARCH").is_ok_and(|arch| arch == "aarch64");
    let minor = version.split('.').nth(1).and_then(|it| it.parse().ok());
    if is_aarch64 && minor < Some(17) {
        "2.17"
    } else {
        version
    }
}

/// Puts `ld.sh` in `folder`, for the C compiler to call in place of GNU ld. lld needs no help.
fn wrap_gnu_ld(folder: &Path) -> io::Result<()> {
    let compiler = env::var_os("RUSTC_LINKER").unwrap_or("cc".into());
    let answer = Command::new(compiler).arg("-print-prog-name=ld").output()?;
    let linker = String::from_utf8_lossy(&answer.stdout);
    for name in ["ld", "ld.bfd"] {
        let script = include_str!("ld.sh").replace("@LD@", linker.trim());
        fs::write(folder.join(name), script)?;
        fs::set_permissions(folder.join(name), Permissions::from_mode(0o755))?;
    }
    Ok(())
}
