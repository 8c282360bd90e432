//! How the bare drop-in reads `LOCKWORK_LOCK`, `LOCKWORK_WAIT` and `LOCKWORK_CPU_GROUPS`.

use std::path::PathBuf;
use std::sync::LazyLock;

use anyhow::Result;
use lockwork_c_tests::platform::{self, DROP_IN};
use lockwork_c_tests::variant;
use lockwork_c_tests::watchdog::{self, Finished};

static GREETER: LazyLock<PathBuf> =
    LazyLock::new(|| platform::build_plain("greeter", "programs/greeter.c", &[]).unwrap());

fn greet(settings: &[(&'static str, &str)]) -> Result<Finished> {
    let drop_in = platform::built(DROP_IN)?.display().to_string();
    let mut variables = vec![("LD_PRELOAD", drop_in)];
    variables.extend(settings.iter().map(|&(name, value)| (name, value.into())));
    watchdog::run(&mut platform::launch(&GREETER, &variables))
}

#[test]
fn good_settings_are_accepted_in_silence() -> Result<()> {
    let accepted: [&[_]; 8] = [
        &[],
        &[("LOCKWORK_LOCK", "cohort"), ("LOCKWORK_CPU_GROUPS", "")],
        &[
            ("LOCKWORK_LOCK", "cohort"),
            ("LOCKWORK_CPU_GROUPS", "0-7,64-71:8-15,2000"),
        ],
        &[("LOCKWORK_LOCK", ""), ("LOCKWORK_WAIT", "")],
        &[
            ("LOCKWORK_LOCK", " CLH_Timeout "),
            ("LOCKWORK_WAIT", " Spin "),
        ],
        &[("LOCKWORK_LOCK", " PThread")],
        &[("LOCKWORK_LOCK", "futex"), ("LOCKWORK_WAIT", "yield")],
        &[("LOCKWORK_LOCKS", "other"), ("MY_LOCKWORK_LOCK", "other")],
    ];
    for settings in accepted {
        assert_eq!(greet(settings)?.quiet_success()?, "hello\n", "{settings:?}");
    }
    Ok(())
}

fn check_refused(variable: &'static str, value: &str, valid: &[&str]) -> Result<()> {
    let refused = greet(&[(variable, value)])?;
    assert!(refused.status.code().is_some_and(|code| code != 0));
    assert_eq!(refused.stdout, "", "the program must not start");
    for word in valid.iter().chain([&variable]) {
        assert!(refused.stderr.contains(word), "{word}: {}", refused.stderr);
    }
    Ok(())
}

#[test]
fn an_unknown_kind_stops_the_program_and_lists_the_kinds() -> Result<()> {
    let mut valid: Vec<_> = variant::kinds().map(|kind| kind.name()).collect();
    valid.push("pthread");
    for value in ["mc", "mcs clh", &"x".repeat(10_000)] {
        check_refused("LOCKWORK_LOCK", value, &valid)?;
    }
    Ok(())
}

#[test]
fn an_unknown_policy_stops_the_program_and_lists_the_policies() -> Result<()> {
    check_refused("LOCKWORK_WAIT", "nap", &["spin", "yield", "park"])
}

#[test]
fn malformed_cpu_groups_stop_the_program_and_name_the_fault() -> Result<()> {
    check_refused("LOCKWORK_CPU_GROUPS", "0-3:7-4", &["'7-4'", "backwards"])?;
    check_refused("LOCKWORK_CPU_GROUPS", "0-3:2", &["'2'", "second time"])
}
