#!/bin/bash
# Installs or uninstalls what `make` has built. Both work from the one list in `every_file`.
# Usage: PREFIX=... [DESTDIR=...] [BINDIR=... LIBDIR=... INCLUDEDIR=... DATADIR=...] install.sh install|uninstall

# shellcheck source=packaging/common.sh
source "$(dirname "$0")/common.sh"

: "${PREFIX=/usr/local}" "${DESTDIR=}"
: "${BINDIR:=$PREFIX/bin}" "${LIBDIR:=$PREFIX/lib}"
: "${INCLUDEDIR:=$PREFIX/include}" "${DATADIR:=$PREFIX/share}"

# Calls "$1" MODE SOURCE DESTINATION for each file, and "$2" TARGET DESTINATION for each link.
every_file() {
    local file=$1 link=$2 name
    $file 755 "$built/lockwork" "$BINDIR/lockwork"

    $file 644 "$built/liblockwork.so" "$LIBDIR/liblockwork.so.$version"
    $link "liblockwork.so.$version" "$LIBDIR/$soname"
    $link "$soname" "$LIBDIR/liblockwork.so"
    $file 644 "$scratch/liblockwork.a" "$LIBDIR/liblockwork.a"
    $file 644 "$built/liblockwork_preload.so" "$LIBDIR/liblockwork_preload.so"

    for name in lockwork.h lockwork.hpp; do
        $file 644 "include/$name" "$INCLUDEDIR/$name"
    done
    $file 644 "$scratch/lockwork.pc" "$LIBDIR/pkgconfig/lockwork.pc"
    for name in lockwork-config{,-version}.cmake; do
        $file 644 "$scratch/$name" "$LIBDIR/cmake/lockwork/$name"
    done

    for name in man/man1/lockwork{,-list,-bench,-run,-compare,-profile}.1 man/man3/lockwork.3 \
        bash-completion/completions/lockwork zsh/site-functions/_lockwork \
        fish/vendor_completions.d/lockwork.fish; do
        $file 644 "$scratch/share/$name" "$DATADIR/$name"
    done
    for name in $(functions); do
        $link lockwork.3 "$DATADIR/man/man3/$name.3"
    done
    for name in LICENSE-APACHE LICENSE-MIT README.md docs/*; do
        $file 644 "$name" "$DATADIR/doc/lockwork/$name"
    done
}

# The library's functions, one a line.
functions() {
    sed -En 's/^[a-z].*[ *](lock_[a-z_]+)\(.*/\1/p' include/lockwork.h
}

put_file() {
    install -D -m "$1" "$2" "$DESTDIR$3"
}

put_link() {
    ln -sfn "$1" "$DESTDIR$2"
}

remove() {
    rm -f "$DESTDIR${*: -1}"
}

# Copies packaging/$1.in to the scratch folder; the other arguments are pairs of @NAME@ and value.
fill_in() {
    local name=$1 text
    text=$(<"packaging/$name.in")
    shift
    while (($#)); do
        text=${text//"$1"/"$2"}
        shift 2
    done
    printf '%s\n' "$text" >"$scratch/$name"
}

# A folder as pkg-config wants it: under ${prefix} if it can be, with spaces escaped.
for_pkg_config() {
    local folder=$1
    [[ $folder != "$PREFIX"/* ]] || folder="\${prefix}${folder#"$PREFIX"}"
    echo "${folder// /\\ }"
}

# A folder as seen from the CMake package, so that the prefix can be moved.
for_cmake() {
    realpath --canonicalize-missing --no-symlinks --relative-to="$LIBDIR/cmake/lockwork" "$1"
}

# Cargo's archive holds all of Rust's standard library under global names. Those would clash with
# another Rust library's, and a static link would warn of functions that Lockwork never calls.
# This one keeps only what the interface reaches, and exports nothing else.
pack_static_library() {
    local object=$scratch/lockwork.o name roots=()
    for name in $(functions); do
        roots+=("--require-defined=$name")
    done
    ld --relocatable --gc-sections --force-group-allocation "${roots[@]}" \
        -o "$object" "$built/liblockwork.a"
    objcopy --wildcard --keep-global-symbol='lock_*' --remove-section='.llvm*' \
        --strip-unneeded --keep-symbol='*lockwork*' "$object"
    ar rcsD "$scratch/liblockwork.a" "$object"
}

generate() {
    "$built/lockwork" manual "$scratch/share"
    pack_static_library
    fill_in lockwork.pc @VERSION@ "$version" @PREFIX@ "${PREFIX// /\\ }" \
        @LIBDIR@ "$(for_pkg_config "$LIBDIR")" @INCLUDEDIR@ "$(for_pkg_config "$INCLUDEDIR")"
    fill_in lockwork-config.cmake @VERSION@ "$version" @SONAME@ "$soname" \
        @INCLUDEDIR@ "$(for_cmake "$INCLUDEDIR")"
    fill_in lockwork-config-version.cmake @VERSION@ "$version"
}

# Whether the loader searches LIBDIR by itself.
loader_searches_libdir() {
    local folder
    while IFS=: read -r folder _; do
        [[ $folder == /* && $folder -ef $LIBDIR ]] && return 0
    done < <(PATH=$PATH:/sbin ldconfig -vNX 2>/dev/null)
    return 1
}

refresh_loader_cache() {
    if [[ -z $DESTDIR && -w /etc/ld.so.cache ]] && loader_searches_libdir; then
        PATH=$PATH:/sbin ldconfig
    fi
}

for folder in "$BINDIR" "$LIBDIR" "$INCLUDEDIR" "$DATADIR"; do
    [[ $folder == /* ]] || die "$folder is not an absolute path; check PREFIX"
done

case ${1-} in
install)
    for name in lockwork liblockwork.so liblockwork.a liblockwork_preload.so; do
        [[ -f $built/$name ]] || die "$built/$name is missing: run \`make\` first, without sudo"
    done
    generate
    every_file put_file put_link
    refresh_loader_cache
    echo "Installed Lockwork $version in $DESTDIR$PREFIX."
    if [[ -z $DESTDIR ]] && ! loader_searches_libdir; then
        echo "The loader does not search $LIBDIR: link with -Wl,-rpath, or set LD_LIBRARY_PATH."
    fi
    ;;
uninstall)
    every_file remove remove
    for folder in "$LIBDIR/cmake/lockwork" "$DATADIR"/doc/lockwork{/docs,}; do
        [[ ! -d $DESTDIR$folder ]] || rmdir --ignore-fail-on-non-empty "$DESTDIR$folder"
    done
    refresh_loader_cache
    ;;
*)
    die "usage: install.sh install|uninstall"
    ;;
esac
