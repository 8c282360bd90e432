"""Times programs with and without `lockwork profile`, and prints a Markdown table."""

import argparse
import random
import statistics
import tempfile
from dataclasses import replace

from measure import PROGRAMS, Program, Variant, print_row, run, seconds, speed_up

NANOSECONDS = r"(?m)^([\d.]+) ns$"
SUBJECTS = {
    "uncontended": Program("uncontended 2 1", reported_time=NANOSECONDS),
    "1024-mutexes": Program("uncontended 2 1024", reported_time=NANOSECONDS),
    "one-thread": Program("uncontended 1 1", reported_time=NANOSECONDS),
    "db_bench": PROGRAMS["db_bench"],
    "sqlite": PROGRAMS["sqlite"],
}


def measure(program: Program, prefixes: list[str], pairs: int) -> list[list[float]]:
    """The times under each prefix. Every round runs each of them once, in a fresh random order."""
    plain = Variant("glibc")
    commands = [replace(program, command=f"{prefix} {program.command}") for prefix in prefixes]
    times: list[list[float]] = [[] for _ in prefixes]
    with tempfile.TemporaryDirectory() as folder:
        for warm_up in filter(None, [program.prepare, program.command]):
            run(warm_up, plain, folder)
        for _ in range(pairs):
            for index in random.sample(range(len(commands)), len(commands)):
                times[index].append(seconds(commands[index], plain, folder))
    return times


def main() -> None:
    parser = argparse.ArgumentParser(prog="profile-cost.sh [--no-build]", description=__doc__)
    everything = ",".join(SUBJECTS)
    parser.add_argument("--programs", default=everything, help=f"some of {everything}")
    parser.add_argument("--pairs", type=int, default=12, help="runs of each variant (default: 12)")
    parser.add_argument("--lock", default="pthread", help="the lock to run on (default: pthread)")
    arguments = parser.parse_args()
    names, lock = arguments.programs.split(","), arguments.lock
    if not set(names) <= set(SUBJECTS):
        parser.error(f"the programs are {everything}")
    if arguments.pairs < 1:
        parser.error("--pairs must be at least 1")

    # On glibc's mutex the control has no drop-in at all.
    control = "" if lock == "pthread" else f"lockwork run --lock {lock} --"
    prefixes = [control, f"lockwork profile --lock {lock} --"]
    print(f"The median time on {lock}, and the profiled time over it with its 95% interval:\n")
    print_row(["program", lock, "profiled"])
    print_row(["---"] * 3)
    for name in names:
        plain, profiled = measure(SUBJECTS[name], prefixes, arguments.pairs)
        unit = "ns" if SUBJECTS[name].reported_time == NANOSECONDS else "s"
        print_row([name, f"{statistics.median(plain):.2f} {unit}", speed_up(profiled, plain)])


if __name__ == "__main__":
    main()
