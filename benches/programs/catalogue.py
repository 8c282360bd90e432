"""The real programs, and how each is run."""

import shlex
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Program:
    command: str
    # Run once beforehand, in the same folder.
    prepare: str | None = None
    # Finds the time that the program reports for its work, where its start-up should not count.
    reported_time: str | None = None
    unit: str = "s"


ROCKSDB = "db_bench --db=rocksdb --num=100000 --compression_type=none"
THREAD_POOL = Path(__file__).resolve().parent / "workloads" / "thread_pool.py"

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
    "pigz": Program(
        "pigz -1 --blocksize 32 --processes 4 --stdout zeros", prepare="truncate --size=128M zeros"
    ),
    "python-pool": Program(f"python3 {shlex.quote(str(THREAD_POOL))}"),
}
