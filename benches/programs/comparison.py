"""Asks `lockwork compare` about a program, and writes its answer as cells of a Markdown table."""

import argparse
import json
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from catalogue import Program

# One lock's results, as in the JSON report.
Row = dict[str, Any]


@dataclass(frozen=True)
class Comparison:
    rows: dict[str, Row]
    # The share of CPU time that the host took, if the command knew it.
    steal: float | None


def parser_for(name: str, about: str | None, programs: Iterable[str]) -> argparse.ArgumentParser:
    """A parser with the options that both scripts have."""
    known = list(programs)

    def some_programs(text: str) -> list[str]:
        if not set(text.split(",")) <= set(known):
            raise argparse.ArgumentTypeError(f"the programs are {','.join(known)}")
        return text.split(",")

    def count(text: str) -> int:
        if int(text) < 1:
            raise argparse.ArgumentTypeError("must be at least 1")
        return int(text)

    parser = argparse.ArgumentParser(prog=f"{name} [--no-build]", description=about)
    parser.add_argument("--programs", type=some_programs, default=known, help=",".join(known))
    parser.add_argument("--pairs", type=count, default=12, help="runs on each side (default: 12)")
    return parser


def run(command: list[str], folder: Path) -> None:
    """Runs a command to success, or ends this script with what it printed."""
    try:
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    except OSError as error:
        sys.exit(str(error))
    if done.returncode != 0:
        sys.exit(f"`{shlex.join(command)}` failed:\n{done.stdout}{done.stderr}")


@contextmanager
def prepared(program: Program) -> Iterator[Path]:
    """A temporary folder in which the program can run."""
    with tempfile.TemporaryDirectory() as folder:
        if program.prepare:
            run(shlex.split(program.prepare), Path(folder))
        yield Path(folder)


def compare(command: list[str], program: Program, folder: Path) -> Comparison:
    """Runs the program under `command`, which is a `lockwork compare` with its options."""
    report = folder / "report.json"
    metric = ["--metric", program.reported_time, "--better=lower"] if program.reported_time else []
    run([*command, *metric, "--json", str(report), "--", *shlex.split(program.command)], folder)
    answer = json.loads(report.read_text())
    rows: list[Row] = answer["results"]
    for row in rows:
        if row["error"]:
            sys.exit(f"under {row['lock']}, `{program.command}` {row['error']}")
    return Comparison({row["lock"]: row for row in rows}, answer.get("steal"))


def mean_time(row: Row, program: Program) -> str:
    return f"{(row['metric'] or row['wall_seconds'])['mean']:.2f} {program.unit}"


def speed_up(row: Row) -> str:
    estimate, interval = row["speedup"]["estimate"], row["speedup"]["interval"]
    if interval is None:
        return f"{estimate:.2f}x"
    return f"{estimate:.2f}x ({interval['low']:.2f} to {interval['high']:.2f})"


def print_steal(comparisons: list[Comparison]) -> None:
    known = [each.steal for each in comparisons if each.steal is not None]
    if known:
        print(f"\nSteal time: at most {max(known):.1%} in one comparison.")


def print_headings(headings: list[str]) -> None:
    print_row(headings)
    print_row(["---"] * len(headings))


def print_row(cells: list[str]) -> None:
    first, second, *rest = cells
    padded = [first.ljust(16), second.rjust(8), *(cell.rjust(20) for cell in rest)]
    print("|", " | ".join(padded), "|", flush=True)
