"""Sends a benchmark's packets from its own process, and prints when each frame's last one went."""

import json
import socket
import sys
import time
from dataclasses import dataclass

import numpy as np

from tests.support import packets
from universes import artnet, ddp, e131

SYNC_ADDRESS = 60000
# The offset of the sequence number in each kind of packet.
_SACN_SEQUENCE = 111
_SYNC_SEQUENCE = 44
_ARTNET_SEQUENCE = 12
_DDP_SEQUENCE = 1
PICTURES = 64


@dataclass(frozen=True)
class Load:
    """The traffic that the sender makes."""

    universes: int
    fps: float
    seconds: float
    protocol: str = "sacn"
    sources: int = 1
    # Each sACN source wins every other pixel, by priorities that it repeats once a second.
    per_address: bool = False
    # Art-Net universes broadcast before each frame, which no chain reads.
    unpatched: int = 0
    multicast_with_sync: bool = False
    # Seconds to wait before a frame's last packet, which is the sync packet.
    before_sync: float = 0.0
    # Seconds over which a frame's packets are spaced, as a 100 Mbit link spaces them.
    spread: float = 0.0
    # The channels in a DDP frame. 0 means 510 for each universe.
    channels: int = 0

    @property
    def packets_a_frame(self) -> int:
        return len(_frame_packets(self, 0))


def _picture(universes: int, picture_number: int) -> list[bytes]:
    """Return each universe's slots for one picture of a moving rainbow.

    A slower wave of brightness runs over it, so that current shifts between the chains. The last
    three pixels of each universe are on or off, and count the frames in binary.
    """
    pixel = np.arange(universes * 170).reshape(-1, 170, 1)
    phase = 2 * np.pi * picture_number / PICTURES
    rainbow = 0.6 + 0.4 * np.sin(pixel / 20 + np.array([0, 2.1, 4.2]) + 4 * phase)
    levels = 255 * rainbow * (0.8 + 0.2 * np.sin(pixel / 433 + phase))
    levels[:, -3:] = 255 * (picture_number >> np.arange(3) & 1)[:, None]
    return [row.tobytes() + bytes(2) for row in levels.astype(np.uint8)]


def mark_of(wire: bytes) -> int:
    """Read the frame count, from 0 to 7, from the last three pixels of a chain's bytes."""
    return sum(bool(level) << bit for bit, level in enumerate(wire[-9::3]))


def _frame_packets(
    load: Load, picture_number: int
) -> list[tuple[bytearray, int | None, tuple[str, int]]]:
    """Return one frame's packets, each with its sequence number's offset and its destination."""
    pi, picture = "10.77.0.2", dict(enumerate(_picture(load.universes, picture_number), 1))
    outgoing: list[tuple[bytes, int | None, tuple[str, int]]] = [
        (packets.artdmx(2000 + n, picture[1]), _ARTNET_SEQUENCE, ("10.77.0.255", artnet.PORT))
        for n in range(load.unpatched)
    ]
    if load.protocol == "ddp":
        data = b"".join(slots[:510] for slots in picture.values())[: load.channels or None]
        for offset in range(0, len(data), 1440):
            packet = packets.ddp(
                offset, data[offset : offset + 1440], push=offset + 1440 >= len(data)
            )
            outgoing.append((packet, _DDP_SEQUENCE, (pi, ddp.PORT)))
    elif load.protocol == "artnet":
        outgoing += [
            (packets.artdmx(n, slots), _ARTNET_SEQUENCE, (pi, artnet.PORT))
            for n, slots in picture.items()
        ]
    else:
        sync = SYNC_ADDRESS if load.multicast_with_sync else 0
        for source in range(load.sources):
            for n, slots in picture.items():
                packet = packets.sacn(n, slots, cid=f"desk {source}", sync=sync)
                outgoing.append(
                    (packet, _SACN_SEQUENCE, (e131.multicast_group(n) if sync else pi, e131.PORT))
                )
        if sync:
            packet = packets.sacn_sync(sync, cid="desk 0")
            outgoing.append((packet, _SYNC_SEQUENCE, (e131.multicast_group(sync), e131.PORT)))
    return [(bytearray(packet), offset, destination) for packet, offset, destination in outgoing]


def _priority_packets(load: Load) -> list[bytearray]:
    """Return a per-address priority packet for each of a frame's packets, in the same order."""
    pixels = np.arange(512) // 3
    return [
        bytearray(packets.sacn(n, priorities.tobytes(), cid=f"desk {source}", code=0xDD))
        for source in range(load.sources)
        for priorities in [np.where(pixels % load.sources == source, 120, 80).astype(np.uint8)]
        for n in range(1, load.universes + 1)
    ]


def main() -> None:
    load = Load(**json.loads(sys.argv[1]))
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("10.77.0.1"))
    frames = [_frame_packets(load, picture_number) for picture_number in range(PICTURES)]
    priorities = _priority_packets(load) if load.per_address else []
    print("sending", flush=True)
    times, priority_rounds = [], 0
    gap = load.spread / len(frames[0])
    began = time.monotonic()
    for number in range(round(load.fps * load.seconds)):
        frame = frames[number % PICTURES]
        if priorities and number % round(load.fps) == 0:
            for packet in priorities:
                packet[_SACN_SEQUENCE] = (number + priority_rounds) & 255
                sock.sendto(packet, frame[0][2])
            priority_rounds += 1
        *rest, last = frame
        for index, (packet, sequence_at, _) in enumerate(frame):
            if sequence_at == _DDP_SEQUENCE:
                packet[sequence_at] = (number * len(frame) + index) % 15 + 1
            elif sequence_at:
                packet[sequence_at] = (
                    number % 255 + 1
                    if sequence_at == _ARTNET_SEQUENCE
                    else (number + priority_rounds) & 255
                )
        time.sleep(max(0, began + number / load.fps - time.monotonic()))
        due = time.monotonic()
        for packet, _, destination in rest:
            sock.sendto(packet, destination)
            due += gap
            while gap and time.monotonic() < due:
                pass
        if load.before_sync:
            time.sleep(load.before_sync)
        times.append(time.monotonic())
        sock.sendto(last[0], last[2])
    count = len(times) * len(frames[0]) + priority_rounds * len(priorities)
    print(json.dumps({"times": times, "packets": count}))


if __name__ == "__main__":
    main()
