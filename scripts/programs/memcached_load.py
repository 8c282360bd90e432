"""Usage: memcached_load.py PORT. Eight clients share a few keys of a memcached on loopback."""

import socket
import sys
from concurrent.futures import ThreadPoolExecutor

CLIENTS, BATCHES, COUNTERS = 8, 200, 16


def converse(port: int, batches: list[list[str]]) -> list[str]:
    """Sends each batch of commands at once, and returns the lines of the last batch's replies."""
    lines: list[str] = []
    with socket.create_connection(("127.0.0.1", port), timeout=60) as connection:
        replies = connection.makefile("r")
        for batch in batches:
            connection.sendall("".join(f"{line}\r\n" for line in [*batch, "mn"]).encode())
            lines = []
            while (line := replies.readline().strip()) != "MN":
                if not line or "ERROR" in line:
                    raise RuntimeError(f"memcached answered {line!r}")
                lines.append(line)
    return lines


def load(port: int, client: int) -> list[str]:
    increments = [f"incr counter{number} {client + 1}" for number in range(COUNTERS)]
    own = [f"set own{client} 0 0 1", str(client), f"get own{client}"]
    return converse(port, [increments + own] * BATCHES)[COUNTERS:]


def main() -> None:
    port = int(sys.argv[1])
    converse(port, [[f"set counter{number} 0 0 1", "0"] for number in range(COUNTERS)])
    with ThreadPoolExecutor(CLIENTS) as pool:
        print(list(pool.map(load, [port] * CLIENTS, range(CLIENTS))))
    print(converse(port, [[f"get counter{number}" for number in range(COUNTERS)]]))


if __name__ == "__main__":
    main()
