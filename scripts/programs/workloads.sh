# shellcheck shell=bash disable=SC2034,SC2154
# The workloads of scripts/programs.sh, which sets `launcher` and `input` and reads the tables.
# Each runs in an empty folder, starts the program under test with `swapped`, and prints a result
# that does not depend on timing.

all_programs=(xz zstd sort git python node sqlite rocksdb sysbench memcached)
quick_programs=(xz zstd sort git python sqlite)
declare -A packages=(
    [xz]=xz-utils [zstd]=zstd [sort]=coreutils [git]=git [python]=python3 [node]=nodejs
    [sqlite]="gcc libsqlite3-dev" [rocksdb]=rocksdb-tools [sysbench]=sysbench
    [memcached]="memcached python3"
)
here=$root/scripts/programs

swapped() { "${launcher[@]}" "$@"; }

# Enough lines for `sort` to use its threads.
make_input() {
    awk 'BEGIN { for (i = 0; i < 300000; i++) print (i * 7919) % 1000003, "line", i % 97 }' >"$1"
}

workload_xz() {
    swapped xz -1 --threads=4 --block-size=64KiB <"$input" >packed
    sha256sum <packed
    swapped xz --decompress --threads=4 <packed | cmp - "$input"
}

workload_zstd() {
    swapped zstd -5 -T4 -B512KiB <"$input" >packed
    sha256sum <packed
    swapped zstd --decompress <packed | cmp - "$input"
}

workload_sort() {
    LC_ALL=C swapped sort --parallel=4 --buffer-size=200M -n "$input" | sha256sum
}

workload_git() {
    export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_SYSTEM=/dev/null
    export GIT_{AUTHOR,COMMITTER}_NAME=test GIT_{AUTHOR,COMMITTER}_EMAIL=test@example.invalid
    export GIT_{AUTHOR,COMMITTER}_DATE='2001-01-01T00:00:00Z'
    swapped git init --quiet --initial-branch=main .
    for version in 1 2 3; do
        head -n 30000 "$input" | sed "s/line $version\$/changed/" | split --lines=300
        swapped git add .
        swapped git commit --quiet --message "Version $version"
    done
    swapped git repack -adfq --threads=4
    swapped git index-pack --threads=4 --verify .git/objects/pack/*.pack
    swapped git grep --threads=4 --count 'line 5' HEAD~ | sha256sum
    swapped git rev-parse HEAD
}

workload_python() { swapped python3 "$here/threads_and_fork.py"; }

workload_node() { swapped node "$here/workers.js"; }

workload_sqlite() {
    [[ -x ../sqlite ]] || cc -O2 -pthread "$here/shared_database.c" -lsqlite3 -o ../sqlite
    swapped ../sqlite
}

workload_rocksdb() {
    # Small buffers keep the flush and compaction threads busy. Values are left out of the
    # comparison: which thread writes a key last is a matter of timing.
    swapped db_bench --db=db --benchmarks=fillseq,readrandom --threads=4 --num=5000 --seed=1 \
        --compression_type=none --write_buffer_size=262144 --cache_numshardbits=0 |
        grep -o '([0-9]* of [0-9]* found)'
    swapped ldb --db=db scan --hex --no_value | sha256sum
}

workload_sysbench() {
    swapped sysbench mutex --threads=8 --mutex-num=2 --mutex-locks=10000 --mutex-loops=20 run |
        grep 'total number of events'
    swapped sysbench threads --threads=8 --events=100 --thread-yields=100 --time=0 run |
        grep 'total number of events'
}

# The kernel picks a free loopback port, which memcached writes to a file.
workload_memcached() {
    MEMCACHED_PORT_FILENAME=$PWD/port "${launcher[@]}" memcached --listen=127.0.0.1 --port=-1 \
        --udp-port=0 --threads=4 --memory-limit=64 --user="$(id -un)" &
    server=$!
    trap 'kill "$server" 2>/dev/null || true' EXIT
    until [[ -s port ]]; do
        kill -0 "$server"
        sleep 0.05
    done
    python3 "$here/memcached_load.py" "$(awk '/^TCP INET:/ { print $3 }' port)"
    kill "$server"
    trap - EXIT
    wait "$server"
}
