#!/bin/bash
# Installs the latest commit by the line in docs/install.md, and uses that one file.

# shellcheck source=packaging/common.sh
source "$(dirname "$0")/common.sh"

unset LD_PRELOAD LOCKWORK_DROP_IN
line=$(grep '^cargo install ' docs/install.md)
echo "$line"
# The checkout's compiled dependencies are reused, and its own command and libraries stay as they are.
CARGO_INSTALL_ROOT=$scratch/root CARGO_TARGET_DIR=$scratch/target CARGO_BUILD_BUILD_DIR=$(realpath -m "$target") \
    bash -c "$line"

installed=$(ls "$scratch/root/bin")
[[ $installed == lockwork ]] || die "more or less than the command was installed: $installed"

lockwork=$scratch/root/bin/lockwork
export XDG_CACHE_HOME=$scratch/cache
check "run loads the embedded drop-in" \
    "$lockwork" run -- grep -F "$(realpath "$scratch")/cache/lockwork/" /proc/self/maps
check "profile" "$lockwork" profile -- true
check "a real program" scripts/programs.sh --quick --command "$lockwork" sort
