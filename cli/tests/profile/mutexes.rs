//! Mutexes: their ranking, counts, times and stacks.

use std::os::unix::process::ExitStatusExt;
use std::path::Path;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::common::{Finished, Scratch, read_text, run, start};
use crate::subject::*;

#[test]
fn the_planted_mutex_comes_first_with_its_callers_and_times() {
    let subject = Subject::new("planted.c", OPTIMISED);
    for lock in ["pthread", "adaptive", "mcs"] {
        let (finished, report) = subject.profile_with(&["--lock", lock], "work");
        assert_planted_is_first(&finished, &report, "hot_lock", "update_ledger");
        assert_eq!(finished.stdout.lines().count(), 1);
        assert_eq!(report["lock"], lock);

        let hot = &report["mutexes"][0];
        let stack = &hot["waiters"][0]["stack"];
        assert_eq!(
            functions(stack)[..3],
            ["timed_lock", "update_ledger", "teller"]
        );
        assert_eq!([&stack[0]["inlined"], &stack[1]["inlined"]], [true, false]);
        let source = read_text(stack[0]["file"].as_str().unwrap());
        let line = source.lines().nth(number(&stack[0]["line"]) as usize - 1);
        assert!(line.unwrap().contains("The test looks for this line"));
        let taken_at = functions(&hot["holders"][0]["taken_at"]);
        assert_eq!(taken_at, ["timed_lock", "update_ledger"]);

        let waits = ["median_ns", "p99_ns", "longest_ns", "total_ns"];
        assert!(waits.map(|field| number(&hot["wait"][field])).is_sorted());
        assert_waits_add_up(hot);
        assert!(number(&hot["hold"]["mean_ns"]) >= 2 * MILLISECOND);
    }
}

#[test]
fn the_report_is_whole_however_the_program_ends() {
    let subject = Subject::new("planted.c", OPTIMISED);
    let check = |finished: Finished, code: Option<i32>, signal: Option<Signal>| {
        assert_planted_is_first(&finished, &subject.report(), "hot_lock", "update_ledger");
        assert_eq!(finished.status.code(), code);
        assert_eq!(finished.status.signal(), signal.map(|signal| signal as i32));
    };
    let ending = |scenario| run(&mut subject.command(&[], scenario));
    check(ending("killed"), None, Some(Signal::SIGKILL));
    check(ending("crashed"), None, Some(Signal::SIGABRT));
    check(ending("exited"), Some(7), None);
    check(ending("closed"), Some(0), None);

    let hung = || {
        let running = start(&mut subject.command(&[], "hung"));
        running.wait_for_stdout("ready");
        running
    };
    let running = hung();
    running.signal_group(Signal::SIGINT);
    check(running.finish(), None, Some(Signal::SIGINT));
    let running = hung();
    running.signal(Signal::SIGTERM);
    check(running.finish(), None, Some(Signal::SIGTERM));
}

#[test]
fn cpp_users_see_their_own_code_and_names_stay_text() {
    for level in ["-O2", "-O0"] {
        let subject = Subject::new("bank.cpp", &[level, "-g"]);
        let mut command = subject.command(&["--html", "page.html", "--folded", "stacks"], "work");
        let finished = run(command.arg("<img src=x>")).success();
        let (report, deposit) = (subject.report(), "bank::Account<long>::deposit");
        assert_planted_is_first(&finished, &report, "bank::ledger_mutex", deposit);
        named(
            &report,
            "first used in bank::Account<long>::read (bank.cpp:",
        );
        for heading in ["waited in", "held meanwhile by"] {
            let (_, after) = finished.stderr.split_once(heading).unwrap();
            assert!(
                after.lines().nth(1).unwrap().contains(deposit),
                "{}",
                finished.stderr
            );
        }

        let page = read_text(subject.scratch.path("page.html"));
        assert!(page.contains("Account&lt;long&gt;") && page.contains("&lt;img src=x&gt;"));
        assert!(!page.contains("<long>") && !page.contains("<img"));
        assert!(page.contains("<svg") && page.contains("class=\"histogram\""));

        let stacks = read_text(subject.scratch.path("stacks"));
        let lines = stacks.lines().map(|line| line.rsplit_once(' ').unwrap());
        let (stacks, times): (Vec<_>, Vec<_>) = lines.unzip();
        assert!(stacks[0].ends_with(&format!(";{deposit};[bank::ledger_mutex]")));
        let total: u64 = times.iter().map(|time| time.parse::<u64>().unwrap()).sum();
        assert_eq!(total, number(&report["totals"]["wait_ns"]));
    }
}

#[test]
fn a_stripped_program_gets_offsets_until_its_debug_file_is_linked() {
    let subject = Subject::new("planted.c", &["-O2", "-g", "-no-pie"]);
    let objcopy = |arguments: &[&str]| run(subject.scratch.command("objcopy").args(arguments));
    objcopy(&["--only-keep-debug", "planted", "planted.debug"]).success();
    objcopy(&["--strip-all", "planted"]).success();
    let (finished, report) = subject.profile("work");
    let hot = &report["mutexes"][0];
    let place = format!("planted+{}", hot["address"].as_str().unwrap());
    assert!(hot["name"].as_str().unwrap().starts_with(&place), "{hot:#}");
    assert!(
        finished.stderr.contains("%  planted+0x"),
        "{}",
        finished.stderr
    );

    objcopy(&["--add-gnu-debuglink=planted.debug", "planted"]).success();
    let (finished, report) = subject.profile("work");
    assert_planted_is_first(&finished, &report, "hot_lock", "timed_lock");
}

#[test]
fn a_wait_that_is_cut_short_by_sigkill_counts() {
    let subject = Subject::new("hangs.c", OPTIMISED);
    let finished = run(&mut subject.command(&[], "killed_waiting"));
    let report = subject.report();
    let alpha = named(&report, "alpha");
    let possible = printed(&finished)[0]..number(&report["elapsed_ns"]) + 1000 * MILLISECOND;
    assert!(
        possible.contains(&number(&alpha["wait"]["total_ns"])),
        "{alpha:#}"
    );
    assert_eq!(alpha["still_waiting"], 1);
    assert_eq!(functions(&alpha["waiters"][0]["stack"])[0], "pass_through");
    assert_eq!(functions(&alpha["holders"][0]["taken_at"]), ["hoard"]);
}

#[test]
fn a_wait_may_be_left_by_cancellation_or_a_jump() {
    let subject = Subject::new("abandoned.c", &["-O1"]);
    for lock in ["adaptive", "mcs", "queue", "ticket"] {
        let profile = |scenario| subject.profile_with(&["--lock", lock], scenario).1;
        assert_eq!(counts(named(&profile("cancelled"), "subject")), [3, 2, 0]);
        assert_eq!(counts(named(&profile("jumped"), "subject")), [3, 0, 1]);
    }
}

#[test]
fn counts_are_exact_and_calls_answer_as_before() {
    let subject = Subject::counts();
    for lock in ["pthread", "adaptive", "futex"] {
        let profile = |scenario| subject.profile_with(&["--lock", lock], scenario).1;
        assert_eq!(counts(named(&profile("hammer"), "subject"))[0], 240_000);
        assert_waits_add_up(named(&subject.report(), "subject"));
        assert_eq!(counts(named(&profile("robust"), "subject"))[0], 2);
        let report = profile("answers");
        assert_eq!(counts(named(&report, "subject")), [1, 1, 5]);
        assert_eq!(counts(named(&report, "recursive")), [3, 0, 0]);
        assert_eq!(counts(named(&report, "checked")), [1, 0, 0]);
        assert_eq!(counts(named(&report, "c11")), [1, 0, 0]);
    }
}

#[test]
fn sleeping_on_a_condition_is_not_contention_but_relocking_is() {
    let (finished, report) = Subject::counts().profile("condition");
    let mutex = named(&report, "subject");
    assert_eq!(counts(mutex), [3, 1, 0]);
    assert!(number(&mutex["wait"]["total_ns"]) <= printed(&finished)[0]);
    assert_eq!(functions(&mutex["waiters"][0]["stack"])[0], "await_ready");
}

#[test]
fn a_rare_long_holder_is_blamed_and_not_the_common_brief_one() {
    let (_, report) = Subject::counts().profile("rare_holder");
    let holder = &named(&report, "subject")["holders"][0];
    assert!(
        functions(&holder["released_at"]).contains(&"hold_long"),
        "{holder:#}"
    );
    assert!(number(&holder["blocked_ns"]) >= 30 * MILLISECOND);
}

#[test]
fn an_address_that_is_reused_after_destroy_is_another_mutex() {
    let (_, report) = Subject::counts().profile("reused");
    let (cache, queue) = (named(&report, "open_cache"), named(&report, "open_queue"));
    assert_eq!(cache["address"], queue["address"]);
    assert_eq!([counts(cache), counts(queue)], [[2, 1, 0], [100_000, 0, 0]]);
    assert_eq!(queue["instances"], 100_000);
}

#[test]
fn the_contended_mutex_is_found_among_a_million_in_bounded_memory() {
    let subject = Subject::counts();
    let profile = |scenario| {
        let (finished, report) = subject.profile(scenario);
        assert!(printed(&finished)[0] < 64 * 1024, "{} KiB", finished.stdout);
        finished.complains("Dropped for lack of room");
        report
    };
    let report = profile("million");
    assert_eq!(report["mutexes"][0]["name"], "subject");
    assert_eq!(report["mutexes"][0]["partial"], true);
    let all = |field: &str| number(&report["totals"][field]) + number(&report["dropped"][field]);
    assert_eq!(all("acquisitions"), 1_000_002);
    assert!(all("mutexes").abs_diff(1_000_000) < 200_000);

    let report = profile("all_contended");
    assert_eq!(counts(named(&report, "subject"))[1], 3);
    assert!(number(&report["dropped"]["waits"]) > 0);
}

#[test]
fn the_rows_of_exited_threads_are_used_again() {
    let (_, report) = Subject::counts().profile("many_threads");
    assert_eq!(counts(named(&report, "subject"))[0], 34_000);
    assert_eq!(report["dropped"]["threads"], 0);
}

#[test]
fn forked_and_executed_children_count_under_their_own_processes() {
    let (finished, report) = Subject::counts().profile("family");
    let (parent, child) = (printed(&finished)[0], printed(&finished)[1]);
    let summary =
        |process: &Value| [&process["pid"], &process["totals"]["acquisitions"]].map(number);
    let processes: Vec<_> = items(&report["processes"]).iter().map(summary).collect();
    assert_eq!(processes, [[parent, 3], [child, 5], [child, 7]]);
    finished.complains(&format!("grown-up[{child}]: subject"));
}

#[test]
fn libraries_keep_their_names_after_dlclose() {
    let subject = Subject::counts();
    for name in ["first", "other"] {
        let flags = ["-O2", "-shared", "-fPIC", &format!("-DNAME=in_{name}")];
        let library = subject.scratch.compile("profile/plugin.c", &flags);
        std::fs::rename(library, subject.scratch.path(&format!("{name}.so"))).unwrap();
    }
    let (finished, _) = subject.profile("plugins");
    let finished = finished.complains("in_first (first.so+0x");
    finished.complains("in_other (other.so+0x");
}

#[test]
fn small_stacks_and_coroutines_are_unwound() {
    let (_, report) = Subject::counts().profile("odd_stacks");
    let waiters = items(&named(&report, "subject")["waiters"]);
    let stacks: Vec<_> = waiters
        .iter()
        .map(|waiter| functions(&waiter["stack"]))
        .collect();
    assert_eq!(stacks.len(), 2);
    assert!(stacks.iter().all(|stack| stack[0] == "on_small_stack"));
    assert!(stacks.iter().any(|stack| stack.contains(&"on_coroutine")));
}

#[test]
fn recording_does_not_allocate_and_seldom_reads_its_own_clock() {
    let subject = Subject::new(
        "counts.c",
        &["-O1", "-rdynamic", "-ldl", "-DCOUNT_ALLOCATIONS"],
    );
    let (finished, report) = subject.profile("frugal");
    assert_eq!(
        printed(&finished),
        [0, 0],
        "calls of clock_gettime and malloc"
    );
    let samples = number(&named(&report, "subject")["hold"]["samples"]);
    assert!((100..5000).contains(&samples), "{samples} in a million");
}

#[test]
fn a_program_may_unwind_and_run_on_jemalloc() {
    let subject = Subject::new("bank.cpp", &["-O1"]);
    let jemalloc = format!(
        "/usr/lib/{}-linux-gnu/libjemalloc.so.2",
        std::env::consts::ARCH
    );
    for allocator in ["", &jemalloc] {
        if !allocator.is_empty() && !Path::new(allocator).exists() {
            return eprintln!("skipped in part: jemalloc is not installed");
        }
        let mut command = subject.command(&[], "throwing");
        run(command
            .env("LD_PRELOAD", allocator)
            .env("MALLOC_CONF", "narenas:1,tcache:false"))
        .success();
        assert_eq!(counts(named(&subject.report(), "ledger_mutex"))[0], 8000);
    }
}

#[test]
fn the_stacks_of_a_hot_mutex_are_told_apart() {
    let (_, report) = Subject::counts().profile("twins");
    let count = |twin: &str| {
        let waiters = items(&named(&report, "subject")["waiters"]).iter();
        let its = waiters.filter(|waiter| functions(&waiter["stack"]).contains(&twin));
        its.map(|waiter| number(&waiter["count"])).sum::<u64>()
    };
    assert_eq!(["castor", "pollux"].map(count), [1000, 3000]);
}

#[test]
fn a_stall_on_a_hot_mutex_has_its_waiter_and_its_holder() {
    let (_, report) = Subject::counts().profile("stall_when_hot");
    let mutex = named(&report, "subject");
    assert_eq!(counts(mutex), [2, 1001, 0]);
    assert_waits_add_up(mutex);
    let waiters = items(&mutex["waiters"]).iter();
    let stall = waiters.filter(|it| functions(&it["stack"])[0] == "pass_through");
    assert!(stall.map(|it| number(&it["wait_ns"])).sum::<u64>() >= 30 * MILLISECOND);
    assert!(
        number(&mutex["holders"][0]["blocked_ns"]) >= 30 * MILLISECOND,
        "{mutex:#}"
    );
}

#[test]
fn bad_arguments_fail_before_the_program_runs() {
    let scratch = Scratch::new();
    let attempt = |options: &[&str]| {
        run(scratch
            .lockwork()
            .arg("profile")
            .args(options)
            .args(["--", "touch", "ran"]))
    };
    attempt(&["--lock", "nonesuch"])
        .exits(2)
        .complains("adaptive");
    attempt(&["--folded", "no/such/folder"])
        .exits(2)
        .complains("cannot write");
    assert!(!scratch.path("ran").exists());
    run(scratch.lockwork().args(["profile", "--", "./nonesuch"])).exits(127);
}
