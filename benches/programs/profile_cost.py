"""Has `lockwork compare` time programs with and without the profiler, for a Markdown table."""

import shlex
from dataclasses import replace

from catalogue import PROGRAMS, Program
from comparison import Comparison, compare, mean_time, parser_for, prepared, speed_up
from comparison import print_headings, print_row, print_steal


def uncontended(threads: int, mutexes: int) -> Program:
    return Program(f"uncontended {threads} {mutexes}", reported_time=r"^([\d.]+) ns$", unit="ns")


SUBJECTS = {
    "uncontended": uncontended(2, 1),
    "1024-mutexes": uncontended(2, 1024),
    "one-thread": uncontended(1, 1),
    "db_bench": PROGRAMS["db_bench"],
    "sqlite": PROGRAMS["sqlite"],
}

# Any kind would do: its name only tells the two sides of the comparison apart.
PLAIN_SIDE = "adaptive"


def two_sided(program: Program, lock: str) -> Program:
    """The program, profiled as the baseline, so that the "speed-up" is what profiling costs."""
    # On glibc's mutex the plain side has no drop-in at all.
    plain = "" if lock == "pthread" else f"lockwork run --lock {shlex.quote(lock)} --"
    script = f"""
        side=$LOCKWORK_LOCK
        unset LD_PRELOAD LOCKWORK_LOCK LOCKWORK_RWLOCK
        [ "$side" = {PLAIN_SIDE} ] && exec {plain} "$@"
        exec lockwork profile --lock {shlex.quote(lock)} -- "$@"
    """
    return replace(program, command=f"sh -c {shlex.quote(script)} sh {program.command}")


def main() -> None:
    parser = parser_for("profile-cost.sh", __doc__, SUBJECTS)
    parser.add_argument("--lock", default="pthread", help="the lock to run on (default: pthread)")
    arguments = parser.parse_args()
    lock, pairs = arguments.lock, str(arguments.pairs)
    command = ["lockwork", "compare", "--all-runs", "--lock", PLAIN_SIDE, "--runs", pairs]

    print(f"The mean time on {lock}, and the profiled time over it with its 95% interval:\n")
    print_headings(["program", lock, "profiled"])
    made: list[Comparison] = []
    for name in arguments.programs:
        program = SUBJECTS[name]
        with prepared(program) as folder:
            made.append(compare(command, two_sided(program, lock), folder))
        plain = made[-1].rows[PLAIN_SIDE]
        print_row([name, mean_time(plain, program), speed_up(plain)])
    print_steal(made)


if __name__ == "__main__":
    main()
