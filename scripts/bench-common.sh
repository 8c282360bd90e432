# shellcheck shell=bash
# What the benchmark scripts share. Source it; do not run it.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
release=$(realpath -m "${CARGO_TARGET_DIR:-$root/target}")/release
scratch=$release/bench
mkdir -p "$scratch"

# Installs those of the named Debian packages that are missing.
install_packages() {
    local package missing=() sudo=()
    if ! command -v dpkg-query >/dev/null; then
        echo "This is not a Debian system; assuming that it has the equivalents of: $*" >&2
        return
    fi
    for package; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || sudo=(sudo)
    echo "Installing ${missing[*]}" >&2
    "${sudo[@]}" apt-get update >&2
    "${sudo[@]}" apt-get install -y --no-install-recommends "${missing[@]}" >&2
}

cargo_build() {
    (cd "$root" && cargo build --release --workspace --quiet "$@")
}
