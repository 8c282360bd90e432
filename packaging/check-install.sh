#!/bin/bash
# Uses an installed Lockwork as a new user would, from a folder outside the checkout.
#
#   check-install.sh          installs in a temporary prefix, checks it, and uninstalls
#   check-install.sh PREFIX   checks what is already in PREFIX: /usr, for the .deb

# shellcheck source=packaging/common.sh
source "$(dirname "$0")/common.sh"

checkout=$PWD
unset BINDIR LIBDIR INCLUDEDIR DATADIR DESTDIR MAKEFLAGS LD_LIBRARY_PATH LD_PRELOAD

links_to_lockwork() {
    [[ $(readelf --dynamic "$1") == *"[$soname]"* ]]
}

# shellcheck disable=SC2046 # pkg-config prints several words.
check_c() {
    local cc=(cc -std=c99 -pedantic -Wall -Wextra -Werror -pthread counter.c)
    check "pkg-config knows the version" pkg-config --exact-version="$version" lockwork
    check "C99 builds, shared" "${cc[@]}" -o shared $(pkg-config --cflags --libs lockwork) \
        -Wl,-rpath,"$(pkg-config --variable=libdir lockwork)"
    links_to_lockwork shared || die "the shared build does not name $soname"
    check "C99 runs, shared" ./shared
    check "C99 builds, static" "${cc[@]}" -o static -static -Wl,--fatal-warnings \
        $(pkg-config --static --cflags --libs lockwork)
    check "C99 runs, static" ./static
    ! nm --extern-only --defined-only "$(pkg-config --variable=libdir lockwork)/liblockwork.a" |
        grep -v -e '^$' -e ':$' -e ' lock_' || die "the static library exports more than lock_*"
}

check_cmake() {
    check "CMake finds the package" cmake -S . -B build -DCMAKE_PREFIX_PATH="$prefix"
    check "C++17 builds" cmake --build build
    links_to_lockwork build/mailbox || die "lockwork::lockwork does not name $soname"
    ! links_to_lockwork build/mailbox-static || die "lockwork::static is not static"
    check "C++17 runs, shared" build/mailbox
    check "C++17 runs, static" build/mailbox-static
}

check_command() {
    local lockwork=$prefix/bin/lockwork libdir
    libdir=$(realpath "$(pkg-config --variable=libdir lockwork)")
    check "bench" "$lockwork" bench --lock adaptive --threads 2 --rounds 2 --duration 0.05
    check "run loads the installed drop-in" \
        "$lockwork" run --lock mcs -- grep -F "$libdir/liblockwork_preload.so" /proc/self/maps
    check "compare" "$lockwork" compare --lock mcs --runs 2 -- true
    check "profile" "$lockwork" profile -- true
}

check_nothing_left_out() {
    local name
    "$prefix/bin/lockwork" manual manual
    while read -r name; do
        cmp "manual/$name" "$prefix/share/$name" || die "$name is not installed"
    done < <(find manual -type f -printf '%P\n')
    while read -r name _; do
        grep -q "$name(" "$prefix/share/man/man3/$name.3" || die "$name has no man page"
    done < <(nm --dynamic --defined-only --portability "$prefix/lib/$soname")
    echo "ok: every man page and completion is installed"
}

if (($#)); then
    prefix=$1
else
    # Staged and then moved, as a package is: nothing may remember DESTDIR.
    prefix=$scratch/prefix
    check "make install" make install CARGO=false PREFIX="$prefix" DESTDIR="$scratch/stage"
    mv "$scratch/stage$prefix" "$prefix"
    ! grep -rIlF -e "$checkout/" -e "$scratch/stage" "$prefix/lib" || die "a build path is installed"
fi

mkdir "$scratch/user"
cp examples/{counter.c,mailbox.cpp} packaging/consumer/CMakeLists.txt "$scratch/user"
cd "$scratch/user"
export PKG_CONFIG_PATH=$prefix/lib/pkgconfig XDG_CACHE_HOME=$scratch/cache
check_c
check_cmake
check_command

if ((!$#)); then
    check_nothing_left_out
    check "make uninstall" make -C "$checkout" uninstall PREFIX="$prefix"
    left=$(find "$prefix" ! -type d -o -name '*lockwork*')
    [[ -z $left ]] || die "uninstall left behind:"$'\n'"$left"
fi
