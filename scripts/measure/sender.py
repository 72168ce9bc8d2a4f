"""The benchmark's console, in a process of its own. It prints each frame's last-packet time."""

import json
import socket
import sys
import time
from dataclasses import dataclass

from tests.support import packets
from universes import artnet, ddp, e131

SYNC_ADDRESS = 60000
_SACN_SEQUENCE, _SYNC_SEQUENCE, _ARTNET_SEQUENCE = 111, 44, 12


@dataclass(frozen=True)
class Load:
    universes: int
    fps: float
    seconds: float
    protocol: str = "sacn"
    sources: int = 1
    # Art-Net universes broadcast before each frame, which no chain reads.
    unpatched: int = 0
    multicast_with_sync: bool = False


def _frame(load: Load, level: int) -> list[tuple[bytearray, int | None, tuple[str, int]]]:
    """Each packet, the place of its sequence number, and its destination."""
    pi, slots = "10.77.0.2", bytes([level]) * 512
    out: list[tuple[bytes, int | None, tuple[str, int]]] = [
        (packets.artdmx(2000 + n, slots), _ARTNET_SEQUENCE, ("10.77.0.255", artnet.PORT))
        for n in range(load.unpatched)
    ]
    numbers = range(1, load.universes + 1)
    if load.protocol == "ddp":
        size = load.universes * 510
        for at in range(0, size, 1440):
            data = bytes([level]) * min(1440, size - at)
            out.append((packets.ddp(at, data, push=at + 1440 >= size), None, (pi, ddp.PORT)))
    elif load.protocol == "artnet":
        out += [(packets.artdmx(n, slots), _ARTNET_SEQUENCE, (pi, artnet.PORT)) for n in numbers]
    else:
        sync = SYNC_ADDRESS * load.multicast_with_sync
        for source in range(load.sources):
            for n in numbers:
                packet = packets.sacn(n, slots, cid=f"desk {source}", sync=sync)
                out.append(
                    (packet, _SACN_SEQUENCE, (e131.multicast_group(n) if sync else pi, e131.PORT))
                )
        if sync:
            packet = packets.sacn_sync(sync, cid="desk 0")
            out.append((packet, _SYNC_SEQUENCE, (e131.multicast_group(sync), e131.PORT)))
    return [(bytearray(packet), at, to) for packet, at, to in out]


def main() -> None:
    load = Load(**json.loads(sys.argv[1]))
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("10.77.0.1"))
    looks = [_frame(load, level) for level in range(200, 208)]
    print("sending", flush=True)
    began, times = time.monotonic(), []
    for number in range(round(load.fps * load.seconds)):
        *rest, last = frame = looks[number % len(looks)]
        for packet, at, _ in frame:
            if at:
                packet[at] = number % 255 + 1 if at == _ARTNET_SEQUENCE else number & 255
        time.sleep(max(0, began + number / load.fps - time.monotonic()))
        for packet, _, to in rest:
            sock.sendto(packet, to)
        times.append(time.monotonic())
        sock.sendto(last[0], last[2])
    print(json.dumps({"times": times, "packets": len(times) * len(looks[0])}))


if __name__ == "__main__":
    main()
