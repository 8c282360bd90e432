"""Threads fight over the interpreter's lock, a mutex and a condition, while the main one forks."""

import hashlib
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor


def digest(seed: int) -> bytes:
    # hashlib drops the interpreter's lock for a buffer this large; the sum keeps it.
    data = str(sum(range(seed * 100))).encode() * 2000
    return hashlib.sha256(data).digest()


def digest_in_threads(count: int) -> bytes:
    with ThreadPoolExecutor(4) as pool:
        return hashlib.sha256(b"".join(pool.map(digest, range(count)))).digest()


def digest_in_child(count: int) -> int:
    child = os.fork()
    if child == 0:
        os._exit(digest_in_threads(count)[0])
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def keep_busy(stop: threading.Event) -> None:
    while not stop.is_set():
        digest(10)


def main() -> None:
    sys.setswitchinterval(0.0001)
    stop = threading.Event()
    busy = [threading.Thread(target=keep_busy, args=(stop,)) for _ in range(3)]
    for thread in busy:
        thread.start()
    print([digest_in_child(count) for count in range(10, 20)])
    print(digest_in_threads(200).hex())
    stop.set()
    for thread in busy:
        thread.join()


if __name__ == "__main__":
    main()
