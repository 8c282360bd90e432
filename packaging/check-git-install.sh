#!/bin/bash
# Installs the latest commit by the line in docs/install.md, and uses that one file.

# shellcheck source=packaging/common.sh
source "$(dirname "$0")/common.sh"

unset LD_PRELOAD LOCKWORK_DROP_IN CARGO_BUILD_BUILD_DIR

# Only the dependencies are reused. Cargo would take the checkout's build of our own crates for the commit's.
mkdir -p "$scratch/target/release"
if [[ -d $built/deps ]]; then
    tar -C "$built" --create --format=posix --exclude='*lockwork*' .fingerprint build deps |
        tar -C "$scratch/target/release" --extract
fi

line=$(grep '^cargo install ' docs/install.md)
echo "$line"
CARGO_INSTALL_ROOT=$scratch/root CARGO_TARGET_DIR=$scratch/target bash -c "$line"

installed=$(ls "$scratch/root/bin")
[[ $installed == lockwork ]] || die "more or less than the command was installed: $installed"

lockwork=$scratch/root/bin/lockwork
export XDG_CACHE_HOME=$scratch/cache
check "run loads the embedded drop-in" \
    "$lockwork" run -- grep -F "$(realpath "$scratch")/cache/lockwork/" /proc/self/maps
check "profile" "$lockwork" profile -- true
check "a real program" scripts/programs.sh --quick --command "$lockwork" sort
