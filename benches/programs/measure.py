"""Times real programs on glibc's mutex and on the drop-in, and prints a Markdown table."""

import argparse
import math
import os
import random
import re
import shlex
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

TIME_LIMIT = 120


@dataclass(frozen=True)
class Program:
    command: str
    # Run once beforehand, in the same folder.
    prepare: str | None = None
    # Finds the seconds that the program reports for its work, where its start-up should not count.
    reported_time: str | None = None


ROCKSDB = "db_bench --db=rocksdb --num=100000 --compression_type=none"
PROGRAMS = {
    "sysbench-mutex": Program(
        "sysbench mutex --threads=8 --mutex-num=1 --mutex-locks=1000000 --mutex-loops=20 run"
    ),
    "sysbench-threads": Program("sysbench threads --threads=8 --events=400 --time=0 run"),
    "kccachetest": Program("kccachetest wicked -th 4 -capcnt 100000 100000"),
    "db_bench": Program(
        f"{ROCKSDB} --benchmarks=readrandom --threads=4 --cache_numshardbits=0"
        " --cache_size=268435456 --use_existing_db=1 --readonly=1",
        prepare=f"{ROCKSDB} --benchmarks=fillseq,compact",
        reported_time=r"readrandom .* ([\d.]+) seconds",
    ),
    "sqlite": Program("sqlite-threads 4 50000"),
}


@dataclass
class Variant:
    """One way to run a program: on glibc's mutex, or on a build of the drop-in."""

    label: str
    environment: dict[str, str] = field(default_factory=dict)


def run(command: str, variant: Variant, folder: str) -> str:
    """Runs a command to success and returns what it printed."""
    inherited = {k: v for k, v in os.environ.items() if k != "LD_PRELOAD"}
    try:
        done = subprocess.run(
            shlex.split(command),
            cwd=folder,
            env=inherited | variant.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=TIME_LIMIT,
            check=False,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        sys.exit(f"on {variant.label}: {error}")
    # The loader only warns about a library that it cannot preload.
    if done.returncode != 0 or "cannot be preloaded" in done.stdout:
        sys.exit(f"`{command}` failed on {variant.label} ({done.returncode}):\n{done.stdout}")
    return done.stdout


def seconds(program: Program, variant: Variant, folder: str) -> float:
    start = time.perf_counter()
    output = run(program.command, variant, folder)
    elapsed = time.perf_counter() - start
    if program.reported_time is None:
        return elapsed
    found = re.search(program.reported_time, output)
    if found is None:
        sys.exit(f"`{program.command}` reported no time:\n{output}")
    return float(found[1])


def measure(program: Program, variants: list[Variant], pairs: int) -> list[list[float]]:
    """Each variant's times. Every round runs each of them once, in a fresh random order."""
    times: list[list[float]] = [[] for _ in variants]
    with tempfile.TemporaryDirectory() as folder:
        if program.prepare:
            run(program.prepare, variants[0], folder)
        run(program.command, variants[0], folder)  # Warms the page cache.
        for _ in range(pairs):
            for index in random.sample(range(len(variants)), len(variants)):
                times[index].append(seconds(program, variants[index], folder))
    return times


def student_t(freedom: int) -> float:
    """The 97.5% point of Student's t, by its series in 1/freedom: within 1% from 3 upwards."""
    z = statistics.NormalDist().inv_cdf(0.975)
    terms = [
        z,
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
    ]
    return sum(term / math.pow(freedom, power) for power, term in enumerate(terms))


def speed_up(baseline: list[float], times: list[float]) -> str:
    """The geometric mean of the pairs' ratios, with its 95% confidence interval."""
    logs = [math.log(before / after) for before, after in zip(baseline, times)]
    mean = statistics.fmean(logs)
    if len(logs) < 4:
        return f"{math.exp(mean):.2f}x"
    margin = student_t(len(logs) - 1) * statistics.stdev(logs) / math.sqrt(len(logs))
    return f"{math.exp(mean):.2f}x ({math.exp(mean - margin):.2f} to {math.exp(mean + margin):.2f})"


def parse_arguments() -> tuple[list[str], list[Variant], int]:
    parser = argparse.ArgumentParser(prog="bench-programs.sh [--no-build]", description=__doc__)
    everything = ",".join(PROGRAMS)
    parser.add_argument("--programs", default=everything, help=f"some of {everything}")
    parser.add_argument("--pairs", type=int, default=20, help="runs of each variant (default: 20)")
    parser.add_argument("--locks", default="adaptive", help="kinds to try (default: adaptive)")
    parser.add_argument(
        "--preload",
        action="append",
        required=True,
        metavar="[LABEL=]FILE",
        help="a build of liblockwork_preload.so; each one gets its own columns",
    )
    arguments = parser.parse_args()

    names = arguments.programs.split(",")
    if not set(names) <= set(PROGRAMS):
        parser.error(f"the programs are {everything}")
    if arguments.pairs < 1:
        parser.error("--pairs must be at least 1")
    variants = [Variant("glibc")]
    for build in arguments.preload:
        label, _, file = build.rpartition("=")
        if not Path(file).is_file():
            parser.error(f"there is no file {file}")
        for lock in arguments.locks.split(","):
            environment = {"LD_PRELOAD": str(Path(file).resolve()), "LOCKWORK_LOCK": lock}
            variants.append(Variant(f"{lock} ({label})" if label else lock, environment))
    return names, variants, arguments.pairs


def print_row(cells: list[str]) -> None:
    first, second, *rest = cells
    padded = [first.ljust(16), second.rjust(8), *(cell.rjust(20) for cell in rest)]
    print("|", " | ".join(padded), "|", flush=True)


def main() -> None:
    names, variants, pairs = parse_arguments()
    print(f"glibc's median time, and the speed-up over {pairs} pairs with its 95% interval:\n")
    print_row(["program", *(variant.label for variant in variants)])
    print_row(["---"] * (1 + len(variants)))
    for name in names:
        baseline, *others = measure(PROGRAMS[name], variants, pairs)
        ratios = [speed_up(baseline, times) for times in others]
        print_row([name, f"{statistics.median(baseline):.2f} s", *ratios])


if __name__ == "__main__":
    main()
