"""The benchmark's console, in a process of its own. It prints each frame's last-packet time."""

import json
import socket
import sys
import time
from dataclasses import dataclass

import numpy as np

from tests.support import packets
from universes import artnet, ddp, e131

SYNC_ADDRESS = 60000
_SACN_SEQUENCE, _SYNC_SEQUENCE, _ARTNET_SEQUENCE, _DDP_SEQUENCE = 111, 44, 12, 1
LOOKS = 64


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
    before_sync: float = 0.0
    # Seconds over which a frame's packets are spaced, as a 100 Mbit link spaces them.
    spread: float = 0.0
    # Of a DDP frame, where that is not 510 a universe.
    channels: int = 0


def _picture(universes: int, look: int) -> list[bytes]:
    """A moving rainbow under a slower wave of brightness, so that chains trade current.

    The last three pixels of each universe are on or off, and count the frames.
    """
    pixel, turn = np.arange(universes * 170).reshape(-1, 170, 1), 2 * np.pi * look / LOOKS
    rainbow = 0.6 + 0.4 * np.sin(pixel / 20 + np.array([0, 2.1, 4.2]) + 4 * turn)
    levels = 255 * rainbow * (0.8 + 0.2 * np.sin(pixel / 433 + turn))
    levels[:, -3:] = 255 * (look >> np.arange(3) & 1)[:, None]
    return [row.tobytes() + bytes(2) for row in levels.astype(np.uint8)]


def mark_of(wire: bytes) -> int:
    return sum(bool(level) << bit for bit, level in enumerate(wire[-9::3]))


def _frame(load: Load, look: int) -> list[tuple[bytearray, int | None, tuple[str, int]]]:
    """Each packet, the place of its sequence number, and its destination."""
    pi, picture = "10.77.0.2", dict(enumerate(_picture(load.universes, look), 1))
    out: list[tuple[bytes, int | None, tuple[str, int]]] = [
        (packets.artdmx(2000 + n, picture[1]), _ARTNET_SEQUENCE, ("10.77.0.255", artnet.PORT))
        for n in range(load.unpatched)
    ]
    if load.protocol == "ddp":
        data = b"".join(slots[:510] for slots in picture.values())[: load.channels or None]
        for at in range(0, len(data), 1440):
            packet = packets.ddp(at, data[at : at + 1440], push=at + 1440 >= len(data))
            out.append((packet, _DDP_SEQUENCE, (pi, ddp.PORT)))
    elif load.protocol == "artnet":
        out += [
            (packets.artdmx(*each), _ARTNET_SEQUENCE, (pi, artnet.PORT)) for each in picture.items()
        ]
    else:
        sync = SYNC_ADDRESS * load.multicast_with_sync
        for source in range(load.sources):
            for n, slots in picture.items():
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
    looks = [_frame(load, look) for look in range(LOOKS)]
    print("sending", flush=True)
    began, times, gap = time.monotonic(), [], load.spread / len(looks[0])
    for number in range(round(load.fps * load.seconds)):
        *rest, last = frame = looks[number % LOOKS]
        for index, (packet, at, _) in enumerate(frame):
            if at == _DDP_SEQUENCE:
                packet[at] = (number * len(frame) + index) % 15 + 1
            elif at:
                packet[at] = number % 255 + 1 if at == _ARTNET_SEQUENCE else number & 255
        time.sleep(max(0, began + number / load.fps - time.monotonic()))
        due = time.monotonic()
        for packet, _, to in rest:
            sock.sendto(packet, to)
            due += gap
            while gap and time.monotonic() < due:
                pass
        if load.before_sync:
            time.sleep(load.before_sync)
        times.append(time.monotonic())
        sock.sendto(last[0], last[2])
    print(json.dumps({"times": times, "packets": len(times) * len(looks[0])}))


if __name__ == "__main__":
    main()
