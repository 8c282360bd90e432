"""Hands tiny jobs to a pool of four threads, and waits for each batch.

Whenever a thread blocks, the interpreter's own lock changes hands, by a condition variable.
"""

from concurrent.futures import ThreadPoolExecutor

WORKERS = 4
BATCHES = 3000


def square(number: int) -> int:
    return number * number


def main() -> None:
    expected = [square(number) for number in range(WORKERS)]
    with ThreadPoolExecutor(WORKERS) as pool:
        for _ in range(BATCHES):
            if list(pool.map(square, range(WORKERS))) != expected:
                raise SystemExit("a job gave the wrong result")


if __name__ == "__main__":
    main()
