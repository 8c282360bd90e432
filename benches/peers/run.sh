#!/bin/bash
# Installs other libraries' locks, measures Lockwork against them, and prints Markdown tables.
# --help lists the options. With --no-build first, it measures what is already built.
set -euo pipefail
# shellcheck source=scripts/bench-common.sh
source "$(dirname "$0")/../../scripts/bench-common.sh"

build() {
    local sources=$root/benches/peers/shims flags
    install_packages g++ pkg-config libnsync-dev libabsl-dev libck-dev
    read -ra flags < <(pkg-config --cflags --libs absl_synchronization ck)
    gcc -O2 -DNDEBUG -Wall -Wextra -Werror -fPIC -shared -o "$scratch/peers.so" \
        "$sources"/{ck.c,nsync.c,abseil.cpp} "${flags[@]}" -lnsync -lstdc++
    cargo_build --lib
    # Apart from the workspace, whose libraries would otherwise be rebuilt with its tests' features.
    (cd "$root" && cargo build --release --quiet --package lockwork-harness --example peers)
}

if [[ ${1-} == --no-build ]]; then shift; else build; fi
exec "$release/examples/peers" --shim "$scratch/peers.so" \
    --library "$release/liblockwork.so" --preload "$release/liblockwork_preload.so" "$@"
