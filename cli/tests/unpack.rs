//! Which drop-in the command uses, and how it unpacks its own when it stands alone.

mod common;

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::process::Command;

use common::{LOCKWORK, Scratch, run, start};

const DROP_IN: &str = "liblockwork_preload.so";

/// A copy of the command with no drop-in near it, and a program that names the one in use.
struct Server {
    scratch: Scratch,
    lockwork: PathBuf,
    provider: PathBuf,
}

impl Server {
    fn with_command_at(name: &str) -> Self {
        let scratch = Scratch::new();
        fs::set_permissions(scratch.path(""), Permissions::from_mode(0o700)).unwrap();
        Self {
            lockwork: scratch.install(LOCKWORK, name),
            provider: scratch.compile("mutex_provider.c", &["-ldl"]),
            scratch,
        }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.scratch.path("").canonicalize().unwrap().join(name)
    }

    fn command(&self) -> Command {
        let mut command = self.scratch.command(&self.lockwork);
        command.env("HOME", self.path("home"));
        command.arg("run").arg(&self.provider);
        command
    }

    fn drop_in(&self) -> PathBuf {
        drop_in_of(&mut self.command())
    }
}

fn drop_in_of(command: &mut Command) -> PathBuf {
    let finished = run(command).success();
    assert!(finished.stdout.ends_with(DROP_IN), "{finished:?}");
    finished.stdout.into()
}

#[test]
fn many_first_runs_at_once_share_one_private_copy() {
    let server = Server::with_command_at("lockwork");
    let racers: Vec<_> = (0..8).map(|_| start(&mut server.command())).collect();
    let outputs: Vec<_> = racers.into_iter().map(|r| r.finish().success()).collect();

    let drop_in = server.drop_in();
    assert!(drop_in.starts_with(server.path("cache/lockwork")));
    assert!(outputs.iter().all(|o| Path::new(&o.stdout) == drop_in));
    assert_eq!(fs::read_dir(drop_in.parent().unwrap()).unwrap().count(), 1);
    for path in drop_in.ancestors().take(3) {
        assert_eq!(path.metadata().unwrap().mode() & 0o077, 0, "{path:?}");
    }
}

#[test]
fn a_sound_copy_is_left_alone_and_a_damaged_one_is_replaced() {
    let server = Server::with_command_at("lockwork");
    let drop_in = server.drop_in();
    let inode = |path: &Path| path.metadata().unwrap().ino();
    let (first, contents) = (inode(&drop_in), fs::read(&drop_in).unwrap());
    assert_eq!(inode(&server.drop_in()), first);

    fs::write(&drop_in, &contents[..1000]).unwrap();
    assert!(fs::read(server.drop_in()).unwrap() == contents);
}

#[test]
fn an_unsafe_or_unusable_cache_is_passed_over() {
    let server = Server::with_command_at("lockwork");
    for open in ["open-parent", "open/lockwork"] {
        fs::create_dir_all(server.path(open)).unwrap();
        fs::set_permissions(server.path(open), Permissions::from_mode(0o777)).unwrap();
    }
    fs::create_dir(server.path("linked")).unwrap();
    symlink(server.path("open-parent"), server.path("linked/lockwork")).unwrap();
    fs::write(server.path("file"), "").unwrap();

    for cache in [
        "open-parent",
        "open",
        "linked",
        "file",
        "a b",
        "a:b",
        "$LIB",
    ] {
        let drop_in = drop_in_of(server.command().env("XDG_CACHE_HOME", server.path(cache)));
        assert!(drop_in.starts_with(server.path("home/.cache")), "{cache}");
    }
}

#[test]
fn a_drop_in_beside_the_command_or_in_its_prefix_comes_first() {
    let server = Server::with_command_at("prefix/bin/lockwork");
    let unpacked = server.drop_in();
    for folder in ["prefix/lib", "prefix/bin"] {
        let name = format!("{folder}/{DROP_IN}");
        server.scratch.install(&unpacked, &name);
        assert_eq!(server.drop_in(), server.path(&name));
    }
}

#[test]
fn a_drop_in_from_another_build_is_not_used() {
    use object::{Object, ObjectSection};

    let server = Server::with_command_at("bin/lockwork");
    let unpacked = server.drop_in();
    let mut library = fs::read(&unpacked).unwrap();
    let elf = object::File::parse(&*library).unwrap();
    let stamp = elf.section_by_name(".lockwork_stamp").unwrap();
    let (offset, _) = stamp.file_range().unwrap();
    library[offset as usize] ^= 1;

    fs::write(server.path("bin").join(DROP_IN), library).unwrap();
    assert_eq!(server.drop_in(), unpacked);
}

#[test]
fn a_prefix_that_ld_preload_cannot_name_still_works() {
    let server = Server::with_command_at("my tools:2/lockwork");
    let unpacked = server.drop_in();
    fs::copy(&unpacked, server.path("my tools:2").join(DROP_IN)).unwrap();
    assert_eq!(server.drop_in(), unpacked);
}

#[test]
fn a_profiled_process_that_gives_up_root_can_still_load_it() {
    if !nix::unistd::geteuid().is_root() {
        return eprintln!("skipped: needs root");
    }
    let server = Server::with_command_at("lockwork");
    let open = Scratch::new();
    fs::set_permissions(open.path(""), Permissions::from_mode(0o755)).unwrap();
    let provider = open.install(&server.provider, "provider");

    let mut command = server.scratch.command(&server.lockwork);
    command.env("TMPDIR", open.path(""));
    command.args([
        "profile",
        "setpriv",
        "--reuid=65534",
        "--regid=65534",
        "--clear-groups",
    ]);
    let drop_in = drop_in_of(command.arg(provider));
    for path in drop_in.ancestors().take(3) {
        assert_eq!(path.metadata().unwrap().mode() & 0o777, 0o755, "{path:?}");
    }
}
