"""Has `lockwork compare` time real programs on the drop-in, and prints a Markdown table."""

import argparse
import shutil
from dataclasses import dataclass
from pathlib import Path

from catalogue import PROGRAMS
from comparison import Comparison, compare, mean_time, parser_for, prepared, speed_up
from comparison import print_headings, print_row, print_steal


@dataclass(frozen=True)
class Variant:
    """One comparison of each program. It has a column for each lock, and its own runs on glibc."""

    label: str
    command: list[str]

    def heading(self, lock: str) -> str:
        return f"{lock} ({self.label})" if self.label else lock


def other_build(text: str) -> Variant:
    label, _, file = text.rpartition("=")
    found = shutil.which(file)
    if found is None:
        raise argparse.ArgumentTypeError(f"{file} is not a command")
    return Variant(label or file, [str(Path(found).resolve()), "compare"])


def main() -> None:
    parser = parser_for("run.sh", __doc__, PROGRAMS)
    parser.add_argument("--locks", default="adaptive", help="kinds to try (default: adaptive)")
    parser.add_argument(
        "--rwlock",
        action="append",
        default=[],
        choices=["adaptive", "pthread"],
        help="add columns with this read-write lock",
    )
    parser.add_argument(
        "--command",
        action="append",
        default=[],
        type=other_build,
        metavar="[LABEL=]FILE",
        help="add columns for another build of `lockwork`, with the drop-in that it embeds",
    )
    arguments = parser.parse_args()

    this = ["lockwork", "compare", "--all-runs"]
    variants = [Variant("", this)]
    variants += [Variant(f"{rw} rwlock", [*this, "--rwlock", rw]) for rw in arguments.rwlock]
    variants += arguments.command
    locks, pairs = arguments.locks.split(","), arguments.pairs
    options = ["--lock", arguments.locks, "--runs", str(pairs)]

    print(f"glibc's mean time, and the speed-up over {pairs} pairs with its 95% interval:\n")
    print_headings(["program", "glibc", *(v.heading(lock) for v in variants for lock in locks)])
    made: list[Comparison] = []
    for name in arguments.programs:
        program = PROGRAMS[name]
        with prepared(program) as folder:
            results = [compare(v.command + options, program, folder) for v in variants]
        ratios = [speed_up(result.rows[lock]) for result in results for lock in locks]
        print_row([name, mean_time(results[0].rows["pthread"], program), *ratios])
        made += results
    print_steal(made)


if __name__ == "__main__":
    main()
