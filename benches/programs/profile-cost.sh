#!/bin/bash
# Measures what `lockwork profile` costs an uncontended mutex, RocksDB and SQLite, and prints a
# Markdown table. --help lists the options. With --no-build first, it measures what is already built.
set -euo pipefail
# shellcheck source=scripts/bench-common.sh
source "$(dirname "$0")/../../scripts/bench-common.sh"

build() {
    local compile=(gcc -O2 -Wall -Wextra -Werror -pthread)
    install_packages gcc python3 rocksdb-tools libsqlite3-dev
    "${compile[@]}" -o "$scratch/uncontended" "$root/benches/programs/workloads/uncontended.c"
    "${compile[@]}" -o "$scratch/sqlite-threads" "$root/benches/programs/workloads/sqlite.c" -lsqlite3
    cargo_build --bins
}

if [[ ${1-} == --no-build ]]; then shift; else build; fi
PATH=$scratch:$release:$PATH exec python3 -B "$root/benches/programs/profile_cost.py" "$@"
