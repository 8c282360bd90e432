#!/bin/sh
# GNU ld, without rustc's version script. That one is anonymous, and GNU ld refuses to combine it
# with the named versions of versions.rs, which also fills in the linker's path.
for argument; do
    shift
    case $argument in
        --version-script=*/versions.map) ;;
        --version-script=*) continue ;;
    esac
    set -- "$@" "$argument"
done
exec '@LD@' "$@"
