//! How the bare drop-in chooses the read-write lock.

use anyhow::Result;
use lockwork_c_tests::platform::{self, DROP_IN};
use lockwork_c_tests::watchdog;

#[test]
fn it_follows_the_mutex_unless_it_is_named() -> Result<()> {
    let program = platform::build_plain("whose_rwlock", "programs/whose_rwlock.c", &[])?;
    let drop_in = platform::built(DROP_IN)?.display().to_string();
    let run = |lock: &str, rwlock: &str| {
        let variables = [
            ("LD_PRELOAD", drop_in.clone()),
            ("LOCKWORK_LOCK", lock.into()),
            ("LOCKWORK_RWLOCK", rwlock.into()),
        ];
        watchdog::run(&mut platform::launch(&program, &variables))
    };

    for (lock, rwlock, expected) in [
        ("", "", "adaptive"),
        ("adaptive", " ", "adaptive"),
        ("mcs", "", "pthread"),
        ("pthread", "", "pthread"),
        ("", "PThread", "pthread"),
        ("mcs", " Adaptive ", "adaptive"),
        ("pthread", "adaptive", "adaptive"),
    ] {
        let whose = run(lock, rwlock)?.quiet_success()?;
        assert_eq!(whose, expected, "{lock:?} and {rwlock:?}");
    }

    let refused = run("", "mcs")?;
    assert_eq!((refused.status.code(), &*refused.stdout), (Some(2), ""));
    assert!(refused.stderr.contains("LOCKWORK_RWLOCK 'mcs'"));
    assert!(refused.stderr.contains("adaptive, pthread"));
    Ok(())
}
