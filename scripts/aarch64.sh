#!/bin/bash
# Builds both libraries for aarch64, and runs the C suites and the ABI pin under qemu.
# Usage: scripts/aarch64.sh [ARGUMENT...], with the arguments of a test binary, such as a filter.
set -euo pipefail
# shellcheck source=scripts/bench-common.sh
source "$(dirname "$0")/bench-common.sh"
cd "$root"

target=aarch64-unknown-linux-gnu
# Another compiler's output would evict the native build's from a shared folder.
cross_dir=$(dirname "$release")/aarch64

if ! dpkg --print-foreign-architectures | grep -qx arm64; then
    sudo=()
    ((EUID == 0)) || sudo=(sudo)
    "${sudo[@]}" dpkg --add-architecture arm64
fi
# The programs run on Debian's arm64 libraries: with `-L` and the cross compiler's own, qemu hangs.
install_packages gcc-aarch64-linux-gnu g++-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user \
    libc6:arm64 libstdc++6:arm64 libjemalloc2:arm64 libtcmalloc-minimal4:arm64

# Debian's compiler is called by its path, and only if the usual one has no library for the target.
rustc=rustc
if [[ ! -d $(rustc --print target-libdir --target "$target") ]]; then
    install_packages rustc-web libstd-rust-web-dev:arm64
    rustc=/usr/bin/rustc
fi

RUSTC=$rustc CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc \
    cargo build --release --target "$target" --target-dir "$cross_dir" \
    -p lockwork-cdylib -p lockwork-staticlib -p lockwork-preload

LOCKWORK_TEST_TARGET=$target \
    LOCKWORK_TEST_LIBS=$cross_dir/$target/release \
    LOCKWORK_TEST_EMULATOR=$(command -v qemu-aarch64) \
    cargo test --profile checks -p lockwork-c-tests --no-fail-fast \
    --test abi --test header --test plugins --test settings --test suites --test wrappers -- --quiet "$@"
