#!/bin/bash
# Packs what `make` has built into target/lockwork_VERSION_ARCH.deb. Needs dpkg-dev, but not root.

# shellcheck source=packaging/common.sh
source "$(dirname "$0")/common.sh"

command -v dpkg-shlibdeps >/dev/null || die "building a .deb needs the dpkg-dev package"
architecture=$(dpkg --print-architecture)
libdir=/usr/lib/$(dpkg-architecture --query DEB_HOST_MULTIARCH)
package=$(realpath "$target")/lockwork_${version}_$architecture.deb
root=$scratch/debian/lockwork

env -u BINDIR -u INCLUDEDIR -u DATADIR PREFIX=/usr LIBDIR="$libdir" DESTDIR="$root" \
    packaging/install.sh install >/dev/null
binaries=("$root/usr/bin/lockwork" "$root$libdir"/liblockwork{".so.$version",_preload.so})

# Debian's conventions.
strip --strip-unneeded "${binaries[@]}"
mv "$root"/usr/share/zsh/{site-functions,vendor-completions}
find "$root/usr/share/man" -type f -exec gzip -9n {} +
for link in "$root"/usr/share/man/man3/*.3; do
    ln -s "$(readlink "$link").gz" "$link.gz"
    rm "$link"
done
doc=$root/usr/share/doc/lockwork
{
    echo "Lockwork is offered under the MIT licence or the Apache License 2.0, at your option."
    echo "The latter is in /usr/share/common-licenses/Apache-2.0."
    echo
    cat LICENSE-MIT
} >"$doc/copyright"

cd "$scratch"
mkdir "$root/DEBIAN"
touch debian/control # dpkg-shlibdeps insists on one.
depends=$(dpkg-shlibdeps -O "${binaries[@]}")

cd "$root"
cat >DEBIAN/control <<CONTROL
Package: lockwork
Version: $version
Architecture: $architecture
Maintainer: ${DEBFULLNAME:-The Lockwork contributors}${DEBEMAIL:+ <$DEBEMAIL>}
Installed-Size: $(du -sk usr | cut -f1)
Depends: ${depends#shlibs:Depends=}
Section: devel
Priority: optional
Description: lock algorithms behind one pthread-style C ABI
 A mutex library for C and C++, a drop-in that runs an unmodified program's
 pthread mutexes on any of its algorithms, and a command that benchmarks
 locks, compares them under a program, and profiles contention.
CONTROL
echo "activate-noawait ldconfig" >DEBIAN/triggers
echo "liblockwork ${soname##*.} lockwork (>= $version)" >DEBIAN/shlibs
find usr -type f -print0 | sort -z | xargs -0 md5sum >DEBIAN/md5sums

dpkg-deb --root-owner-group --build . "$package" >/dev/null
echo "$package"
