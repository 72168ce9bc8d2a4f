"""A bare receive loop, as the baseline for latency.

It prints when it read each frame's last packet.
"""

import socket
import sys
import time
from contextlib import suppress


def main(packets_per_frame: int) -> None:
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
    sock.bind(("10.77.0.2", 5568))
    sock.settimeout(5)
    print("ready:", flush=True)
    times = []
    with suppress(TimeoutError):
        while True:
            for _ in range(packets_per_frame):
                sock.recv(1024)
            times.append(time.monotonic())
    print(*times)


if __name__ == "__main__":
    main(int(sys.argv[1]))
