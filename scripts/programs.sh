#!/bin/bash
# Runs unmodified programs with and without the drop-in, and compares what they produce.
set -euo pipefail
# shellcheck source=scripts/bench-common.sh
source "$(dirname "$0")/bench-common.sh"
# shellcheck source=scripts/programs/workloads.sh
source "$root/scripts/programs/workloads.sh"

usage() {
    cat <<END
Usage: scripts/programs.sh [--quick] [--locks A,B] [--command FILE] [PROGRAM...]

Runs each program on each lock, with glibc's allocator and with jemalloc, and compares its output
with a run without the drop-in. Missing Debian packages are installed first.

  --quick         only ${quick_programs[*]}, on adaptive and mcs
  --locks A,B     the kinds to try (default: adaptive,queue,mcs,clh)
  --command FILE  use the drop-in of this installed lockwork, and build nothing

Programs: ${all_programs[*]}
END
}

# Seconds for one process. The slowest takes a few.
limit=300
installed=
locks=()
programs=()
default_locks=(adaptive queue mcs clh)
default_programs=("${all_programs[@]}")
while (($#)); do
    case $1 in
    --quick) default_locks=(adaptive mcs) default_programs=("${quick_programs[@]}") ;;
    --locks) IFS=, read -ra locks <<<"${2:?--locks needs a list of kinds}" && shift ;;
    --command) installed=${2:?--command needs the path of a lockwork} && shift ;;
    -h | --help) usage && exit ;;
    *)
        [[ $1 && -v packages[$1] ]] || { echo "Unknown program or option: $1" && usage && exit 2; } >&2
        programs+=("$1")
        ;;
    esac
    shift
done
((${#locks[@]})) || locks=("${default_locks[@]}")
((${#programs[@]})) || programs=("${default_programs[@]}")

needed=(libjemalloc2)
for program in "${programs[@]}"; do
    read -ra more <<<"${packages[$program]}"
    needed+=("${more[@]}")
done
install_packages "${needed[@]}"
if [[ $installed ]]; then
    drop_in=$(env -u LD_PRELOAD "$installed" run -- printenv LD_PRELOAD)
else
    cargo_build --lib
    drop_in=$release/liblockwork_preload.so
fi

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
make_input "$work/input"

# attempt PROGRAM PRELOAD LOCK: runs the workload in an empty folder, into $work/stdout and stderr.
attempt() {
    rm -rf "$work/run" && mkdir "$work/run"
    # A subshell that `if` or `||` tests would ignore `set -e`; a job does not.
    (
        cd "$work/run"
        PATH=/usr/bin:/bin:$PATH
        input=$work/input
        launcher=(timeout --foreground --kill-after=5 "$limit" env LD_PRELOAD="$2" LOCKWORK_LOCK="$3")
        "workload_$1"
    ) >"$work/stdout" 2>"$work/stderr" &
    status=0
    wait $! || status=$?
    # The dynamic linker only warns about a library that it cannot preload.
    ! grep -q 'cannot be preloaded' "$work/stderr" || status=1
}

failures=0
fail() {
    echo "FAILED: $1"
    tail -n 20 "$work/stderr" | sed 's/^/    /'
    failures=$((failures + 1))
}

for program in "${programs[@]}"; do
    attempt "$program" "" ""
    if ((status != 0)) || [[ ! -s $work/stdout ]]; then
        fail "$program does not work even without the drop-in"
        continue
    fi
    mv "$work/stdout" "$work/expected"

    # A program that accepts a bad kind has not loaded the drop-in, and would pass for nothing.
    attempt "$program" "$drop_in" no-such-lock
    if ((status == 0)) || ! grep -q LOCKWORK_LOCK "$work/stderr"; then
        fail "$program does not load the drop-in"
        continue
    fi

    for lock in "${locks[@]}"; do
        for allocator in "" libjemalloc.so.2; do
            printf '%-10s %-12s %-9s ' "$program" "$lock" "${allocator:+jemalloc}"
            attempt "$program" "$drop_in $allocator" "$lock"
            if ((status != 0)); then
                fail "exit status $status"
            elif ! diff "$work/expected" "$work/stdout" >"$work/stderr"; then
                fail "the output differs"
            else
                echo same
            fi
        done
    done
done

((failures == 0)) || { echo "$failures failed" && exit 1; }
echo "All the same as without the drop-in."
