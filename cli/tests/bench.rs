//! `lockwork list` and `lockwork bench`. Nothing here depends on how fast a lock is.

mod common;

use common::{Finished, Scratch, read_json, read_text, run};
use lockwork::Kind;
use serde_json::Value;

/// Runs `lockwork bench` with very short trials.
fn bench(scratch: &Scratch, options: &str) -> Finished {
    let mut command = scratch.lockwork();
    run(command
        .args(["bench", "--duration", "0.005"])
        .args(options.split_whitespace()))
}

fn results(report: &Value) -> &[Value] {
    report["results"].as_array().expect("a list of results")
}

/// The given fields of each result, joined by spaces.
fn fields(report: &Value, names: &[&str]) -> Vec<String> {
    let join =
        |result: &Value| Vec::from_iter(names.iter().map(|name| text(&result[name]))).join(" ");
    results(report).iter().map(join).collect()
}

/// A value as the CSV spells it.
fn text(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        _ => value.to_string().replace('"', ""),
    }
}

fn first_words(text: &str) -> Vec<&str> {
    text.lines()
        .filter_map(|line| line.split_whitespace().next())
        .collect()
}

fn kind_names() -> Vec<&'static str> {
    Kind::ALL.iter().map(|kind| kind.name()).collect()
}

#[test]
fn list_describes_every_kind_in_order() {
    let listed = run(Scratch::new().lockwork().arg("list")).success().stdout;
    assert_eq!(first_words(&listed)[1..], kind_names());
    for (line, kind) in listed.lines().skip(1).zip(Kind::ALL) {
        assert!(
            line.contains(kind.algorithm()) && line.contains(kind.order()),
            "{line}"
        );
    }
}

#[test]
fn list_shows_the_cpu_groups_and_every_command_refuses_malformed_ones() {
    let with_groups = |groups, arguments: &[&str]| {
        run((Scratch::new().lockwork().args(arguments)).env("LOCKWORK_CPU_GROUPS", groups))
    };
    (with_groups("64,0-2, 3:2000-2001", &["list"]).success())
        .prints("2 CPU groups, from LOCKWORK_CPU_GROUPS: 0-3,64:2000-2001");
    with_groups("", &["list"]).success().prints("/sys");
    for arguments in [
        &["list"][..],
        &["bench"],
        &["run", "true"],
        &["compare", "true"],
    ] {
        let refused = with_groups("0-3:7-4", arguments);
        assert_eq!(refused.status.code(), Some(2), "{arguments:?}");
        assert!(
            refused
                .stderr
                .contains("'7-4' is a range that runs backwards")
        );
    }
}

#[test]
fn by_default_every_kind_meets_pthread_with_and_without_work_outside() {
    let scratch = Scratch::new();
    let table = bench(&scratch, "--rounds 1 --json out.json --html out.html")
        .success()
        .prints("Steal time: ")
        .stdout;
    let mut expected = Vec::new();
    for work in ["20 0", "200 1000"] {
        for threads in [1, 2, 8] {
            let names = ["pthread"].into_iter().chain(kind_names());
            expected.extend(names.map(|name| format!("{name} {threads} {work}")));
        }
    }
    let report = read_json(scratch.path("out.json"));
    assert_eq!(
        fields(&report, &["lock", "threads", "inside", "outside"]),
        expected
    );

    let page = read_text(scratch.path("out.html"));
    let panels: Vec<_> = page
        .split("<figure>")
        .filter(|figure| figure.contains("\nthreads\n"))
        .collect();
    assert_eq!(panels.len(), 6, "three families, in two sorts of work");
    for name in ["pthread"].into_iter().chain(kind_names()) {
        let rows = first_words(&table).into_iter().filter(|&word| word == name);
        assert_eq!(rows.count(), 6, "{name}");
        let labels = panels
            .iter()
            .filter(|panel| panel.contains(&format!("\n{name}\n")));
        let yardstick = ["pthread", "adaptive"].contains(&name);
        assert_eq!(labels.count(), if yardstick { 6 } else { 2 }, "{name}");
    }
}

#[test]
fn a_share_of_reads_measures_the_read_write_locks() {
    let scratch = Scratch::new();
    bench(
        &scratch,
        "--reads 100,50%,50 --threads 3 --rounds 1 --json out.json",
    )
    .success()
    .prints("3 threads, 50% reads");
    let locks = ["pthread", "adaptive", "drop-in"];
    let expected = ["0.5", "1.0"].map(|share| locks.map(|lock| format!("{lock} {share}")));
    let report = read_json(scratch.path("out.json"));
    assert_eq!(fields(&report, &["lock", "reads"]), expected.concat());
}

#[test]
fn a_group_of_scenarios_runs_on_the_chosen_machine() {
    let scratch = Scratch::new();
    let options = "--scenario hand-offs --machine one-cpu --rounds 1 --json out.json";
    bench(&scratch, options)
        .success()
        .prints("machine: one-cpu");
    let report = read_json(scratch.path("out.json"));
    let scenarios = report["scenarios"].as_array().unwrap();
    assert_eq!(scenarios.len(), 8);
    for scenario in scenarios {
        assert_eq!(
            fields(scenario, &["lock"]),
            ["pthread", "adaptive", "drop-in"]
        );
    }
}

#[test]
fn options_multiply_and_repeats_count_once() {
    let scratch = Scratch::new();
    let options =
        "--lock CLH_Timeout,futex,futex,pthread --wait spin,park --threads 1,1 --inside 7,0";
    bench(
        &scratch,
        &format!("{options} --outside 5 --rounds 1 --json out.json"),
    )
    .success();
    let locks = [
        "pthread default",
        "clh-timeout spin",
        "clh-timeout park",
        "futex default",
    ];
    let expected = [0, 7].map(|inside| locks.map(|lock| format!("{lock} {inside} 5")));
    let report = read_json(scratch.path("out.json"));
    assert_eq!(
        fields(&report, &["lock", "wait", "inside", "outside"]),
        expected.concat()
    );
}

#[test]
fn the_three_reports_agree() {
    let scratch = Scratch::new();
    let files = "--json out.json --csv out.csv --html out.html";
    bench(
        &scratch,
        &format!("--lock mcs --threads 1,3 --rounds 3 {files}"),
    )
    .success();

    let report = read_json(scratch.path("out.json"));
    assert_eq!(
        (&report["rounds"], &report["duration_seconds"]),
        (&3.into(), &0.005.into())
    );
    let number = |result: &Value, field: &str| result[field].as_f64().expect(field);
    for pair in results(&report).chunks(2) {
        let baseline = number(&pair[0], "throughput");
        for result in pair {
            let rising =
                |fields: &[&str]| fields.iter().map(|field| number(result, field)).is_sorted();
            assert!(rising(&["throughput_min", "throughput", "throughput_max"]));
            assert!(rising(&[
                "wait_p50_ns",
                "wait_p90_ns",
                "wait_p99_ns",
                "wait_p999_ns",
                "wait_max_ns"
            ]));
            assert!((0.0..=1.0).contains(&number(result, "least_share")));
            match result["ratio"].as_f64() {
                Some(ratio) => {
                    assert!((ratio * baseline - number(result, "throughput")).abs() < 1.0)
                }
                None => assert_eq!(baseline, 0.0),
            }
        }
    }

    let csv = read_text(scratch.path("out.csv"));
    let rows: Vec<Vec<_>> = csv.lines().map(|line| line.split(',').collect()).collect();
    assert_eq!(rows.len(), 1 + results(&report).len());
    for (row, result) in rows[1..].iter().zip(results(&report)) {
        assert_eq!(row.len(), result.as_object().unwrap().len());
        for (column, &cell) in rows[0].iter().zip(row) {
            match result[column].as_f64() {
                Some(value) => {
                    assert!((cell.parse::<f64>().unwrap() - value).abs() <= value * 1e-9)
                }
                None => assert_eq!(cell, text(&result[column])),
            }
        }
    }

    let page = read_text(scratch.path("out.html"));
    assert_eq!(
        (page.matches("<table").count(), page.matches("<svg").count()),
        (2, 9)
    );
    for reference in ["src=", "href=", "url(", "@import"] {
        assert!(
            !page.contains(reference),
            "the page depends on another file"
        );
    }
}

#[test]
fn a_report_can_have_standard_output_to_itself() {
    let done = bench(
        &Scratch::new(),
        "--lock tas --threads 1 --rounds 1 --json /dev/stdout",
    )
    .success();
    assert_eq!(
        fields(&serde_json::from_str(&done.stdout).unwrap(), &["lock"]),
        ["pthread", "tas"]
    );
    assert!(done.stderr.contains("vs pthread"));
}

/// Left to drain, this queue would need a turn of the whole run queue for each of its waiters.
#[test]
fn a_collapsed_spinner_does_not_stall_the_run() {
    let scratch = Scratch::new();
    bench(
        &scratch,
        "--lock ticket --wait spin --threads 200 --rounds 1 --html out.html",
    )
    .success();
    assert!(read_text(scratch.path("out.html")).contains("ticket/spin"));
}

#[test]
fn a_lock_that_nobody_gets_through_is_still_reported() {
    let scratch = Scratch::new();
    let options = "--lock futex --threads 1,2 --inside 1000000000 --rounds 1";
    bench(
        &scratch,
        &format!("{options} --json out.json --html out.html"),
    )
    .success();
    assert_eq!(results(&read_json(scratch.path("out.json"))).len(), 4);
    assert!(!read_text(scratch.path("out.html")).contains("NaN"));
}

#[test]
fn bad_options_fail_before_anything_is_measured() {
    let scratch = Scratch::new();
    for (options, complaint) in [
        ("--lock mcs,nonesuch", "clh-timeout"),
        ("--wait nap", "park"),
        ("--threads 0", "--threads"),
        ("--threads 1,,2", "--threads"),
        ("--threads 99999999999", "--threads"),
        ("--inside lots", "--inside"),
        ("--outside=-1", "--outside"),
        ("--rounds 0", "--rounds"),
        ("--duration 0", "0.001"),
        ("--duration nan", "0.001"),
        ("--duration 1e300", "3600"),
        ("--reads 101", "0 to 100"),
        ("--reads 50 --lock mcs", "--lock"),
        ("--machine loud", "one-cpu"),
        (
            "--scenario rough --machine busy",
            "`nice-waiters` stages its own",
        ),
        ("--scenario nonesuch", "starvation"),
        ("--scenario starvation --threads 4", "--threads"),
        (
            "--json fine.json --csv missing/out.csv",
            "cannot write missing/out.csv",
        ),
        ("--json missing/out.json", "cannot write missing/out.json"),
        ("--html .", "cannot write ."),
    ] {
        let done = run(scratch.lockwork().arg("bench").args(options.split(' ')));
        assert_eq!(done.exits(2).complains(complaint).stdout, "", "{options}");
    }
    assert!(!scratch.path("fine.json").exists());
}

#[test]
fn every_scenario_gives_its_figure_or_its_reason() {
    let scratch = Scratch::new();
    let files = "--json out.json --csv out.csv --html out.html";
    let table = bench(&scratch, &format!("--scenario --rounds 1 {files}"))
        .success()
        .stdout;
    let report = read_json(scratch.path("out.json"));
    let (csv, page) = (
        read_text(scratch.path("out.csv")),
        read_text(scratch.path("out.html")),
    );
    let expected = [
        ("preempted-holder", "tas", "cpu_ns_per_acquisition"),
        ("yield-storm", "yield", "context_switches_per_acquisition"),
        ("starvation", "ticket", "wait_p90_ns"),
        ("priority-inversion", "pi", "wait_p50_ns"),
        ("nice-waiters", "adaptive", "ratio"),
        ("timer-slack", "adaptive", "ratio"),
        ("busy-neighbours", "drop-in", "ratio"),
        ("timed-locks", "drop-in", "timed_out"),
        ("token", "adaptive", "ratio"),
        ("barrier-2", "drop-in", "ratio"),
        ("queue-1", "adaptive", "cores"),
        ("queue-4", "drop-in", "cores"),
        ("pool", "adaptive", "throughput"),
        ("barrier-32", "drop-in", "throughput"),
        ("queue-32", "adaptive", "cpu_ns_per_item"),
        ("idle-pool", "drop-in", "cpu_ratio"),
        ("writer-behind-readers", "adaptive", "wait_max_ns"),
        ("reader-behind-writers", "drop-in", "visits"),
    ];
    for (index, (name, lock, figure)) in expected.into_iter().enumerate() {
        let scenario = &report["scenarios"][index];
        assert_eq!(scenario["name"], name);
        assert!(table.contains(name) && page.contains(name));
        if let Some(reason) = scenario["skipped"].as_str() {
            eprintln!("{name} was skipped: {reason}");
            assert!(name == "priority-inversion" && table.contains(reason));
            continue;
        }
        let result = results(scenario)
            .iter()
            .find(|result| result["lock"] == lock);
        assert!(result.expect(lock).get(figure).is_some());
        assert!(csv.contains(&format!("{name},{lock},default,{figure},")));
    }
}

#[test]
fn a_scenario_takes_other_locks() {
    let scratch = Scratch::new();
    let options = "--scenario starvation --lock mcs --wait yield --rounds 1 --json out.json";
    bench(&scratch, options).success();
    let report = read_json(scratch.path("out.json"));
    assert_eq!(
        fields(&report["scenarios"][0], &["lock", "wait"]),
        ["pthread default", "mcs yield"]
    );
}
