#!/bin/bash
# Installs five real programs, times each on glibc's mutex and on the drop-in, and prints a Markdown
# table. --help lists the options. With --no-build first, it measures what is already built.
set -euo pipefail
# shellcheck source=scripts/bench-common.sh
source "$(dirname "$0")/bench-common.sh"

build() {
    install_packages gcc python3 sysbench kyotocabinet-utils rocksdb-tools libsqlite3-dev
    gcc -O2 -Wall -Wextra -Werror -pthread -o "$scratch/sqlite-threads" \
        "$root/benches/programs/sqlite.c" -lsqlite3
    cargo_build --lib
}

if [[ ${1-} == --no-build ]]; then shift; else build; fi
PATH=$scratch:$PATH exec python3 "$root/benches/programs/measure.py" \
    --preload "$release/liblockwork_preload.so" "$@"
