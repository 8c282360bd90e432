#!/bin/bash
# Runs the C suites, and the drop-in's oracle with them, on the newest glibc that Debian has.
# Usage: scripts/newest-glibc.sh [ARGUMENT...], with the arguments of a test binary, such as a filter.
#
# The package is unpacked into the target folder, and nothing is installed. GLIBC_SUITE names
# another Debian suite than unstable.
set -euo pipefail
# shellcheck source=scripts/bench-common.sh
source "$(dirname "$0")/bench-common.sh"
cd "$root"

suite=${GLIBC_SUITE:-unstable}
folder=$(dirname "$release")/glibc-$suite

# apt, with the system's settings and keys, but with sources and lists of its own.
private_apt() {
    apt-get -qq -o Dir::Etc::SourceList="$folder/sources.list" -o Dir::Etc::SourceParts=/dev/null \
        -o Dir::State::Lists="$folder/lists" -o Dir::State::Status=/dev/null \
        -o Dir::Cache="$folder/cache" -o APT::Sandbox::User="$(id -un)" \
        -o Acquire::Languages=none -o Acquire::IndexTargets::deb::DEP-11::DefaultEnabled=false \
        -o APT::Update::Error-Mode=any "$@"
}

unpack() {
    local mirror
    # shellcheck disable=SC2016 # apt expands the field.
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
    if [[ -z $mirror ]]; then
        echo "apt knows no Debian mirror: this needs Debian, and an 'apt-get update'" >&2
        exit 1
    fi
    rm -rf "$folder"
    mkdir -p "$folder"/{lists/partial,cache}
    echo "deb [arch=$(dpkg --print-architecture)] $mirror $suite main" >"$folder/sources.list"
    private_apt update
    (cd "$folder" && private_apt download libc6)
    dpkg-deb --extract "$folder"/libc6_*.deb "$folder/partial"
    mv "$folder/partial" "$folder/root"
}

[[ -d $folder/root ]] || unpack
libc=$(find "$folder/root" -name libc.so.6)
echo "glibc $(dpkg-deb --field "$folder"/libc6_*.deb Version), from Debian $suite"

LOCKWORK_TEST_GLIBC=$(dirname "$libc") make --no-print-directory suites TESTS="abi plugins settings suites wrappers" ARGS="$*"
