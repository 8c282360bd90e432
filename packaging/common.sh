# shellcheck shell=bash disable=SC2034
# What the packaging scripts share. Sourcing it moves to the top of the checkout.

set -euo pipefail
umask 022
cd "$(dirname "${BASH_SOURCE[0]}")/.."

version=$(sed -n 's/^version = "\(.*\)"$/\1/p' Cargo.toml | head -n 1)
soname=liblockwork.so.0
target=${CARGO_TARGET_DIR:-target}
built=$target/release

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

die() {
    echo "${0##*/}: $*" >&2
    exit 1
}

# Runs a command under a time limit, and shows its output only if it fails.
check() {
    local what=$1
    shift
    timeout 120 "$@" >"$scratch/output" 2>&1 || die "FAILED: $what"$'\n'"$(<"$scratch/output")"
    echo "ok: $what"
}
