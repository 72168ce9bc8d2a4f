"""A small lighting console that plays moving pictures to a bridge over loopback."""

import asyncio
import itertools
import socket
import time
import uuid

import numpy as np
from numpy.typing import NDArray

from universes import artnet, e131
from universes.terms import SLOTS, Protocol

from ...patch.plan import SegmentPlan
from ...service.service import Service

FPS = 40


async def play(service: Service) -> None:
    """Send frames for the running patch until cancelled: Art-Net for WWA chains, and else sACN."""
    cid, began, plan = uuid.uuid4().bytes, time.monotonic(), None
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.1", 0))
        for frame in itertools.count():
            if plan is not service.pipeline.plan:
                plan, ports = service.pipeline.plan, service.listener.port_numbers()
                by_artnet = {n for c in plan.chains if c.chip.kind == "wwa" for n in c.universes}
                levels = np.zeros((max(plan.layout.universes) + 1, SLOTS), np.uint8)
            for segment in (segment for chain in plan.chains for segment in chain.segments):
                levels.ravel()[segment.slots] = 255 * _picture(segment, time.monotonic() - began)
            for number in plan.layout.universes:
                slots = levels[number].tobytes()
                if number in by_artnet:
                    protocol = Protocol.ARTNET
                    address = number - plan.rules.artnet_offset & artnet.MAX_PORT_ADDRESS
                    packet = artnet.encode_dmx(artnet.ArtDmx(address, slots, frame % 255 + 1))
                else:
                    protocol = Protocol.SACN
                    packet = e131.encode(e131.Data(cid, "Demo console", number, slots, frame & 255))
                sock.sendto(packet, ("127.0.0.1", ports[protocol]))
            await asyncio.sleep(max(0.01, began + (frame + 1) / FPS - time.monotonic()))


def _picture(segment: SegmentPlan, t: float) -> NDArray[np.float64]:
    pixel = np.arange(len(segment.slots))
    along = pixel / len(pixel)
    if segment.input == "cct":
        return np.stack([0.7 + 0.3 * np.sin(9 * along - 2 * t), along], axis=1)
    hue = along - t / 4
    if columns := segment.settings.zigzag:
        x, y = pixel % columns, pixel // columns
        hue = (np.sin(x / 5 + t) + np.sin(y / 3 - 1.3 * t) + np.sin((x + y) / 7 + t / 2)) / 4
    rgb: NDArray[np.float64] = np.abs((hue[:, None] + (0, 2 / 3, 1 / 3)) % 1 * 6 - 3) - 1
    channels = {"rgbw": (0, 1, 2, 2), "rgb16": (0, 0, 1, 1, 2, 2), "dimmer": (0,)}
    return rgb.clip(0, 1)[:, channels.get(segment.input, (0, 1, 2))]
