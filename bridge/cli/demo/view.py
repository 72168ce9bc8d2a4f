"""The demo's chains, drawn in a terminal or told in figures."""

import time
from base64 import b64decode

from rich.color import Color
from rich.style import Style
from rich.text import Text

from ...pipeline.chain import Chain
from ...service.service import Service
from ...service.status import chain_status
from ...web.pixels import chain_picture


def figures(chain: Chain, bridge: Service) -> str:
    status = chain_status(chain, bridge, time.monotonic())
    universes = [bridge.receiver.universes[number] for number in chain.plan.universes]
    streams = [stream for universe in universes for stream in universe.streams]
    protocols = "+".join(sorted({stream.kind.title for stream in streams})) or "no"
    return (
        f"{status['name']}: {status['leds']} pixels, {sum(s.packets for s in streams)} {protocols} "
        f"packets, {status['frames']} frames, {status['fps']:.0f} fps, {status['current_ma']} mA"
    )


def drawing(bridge: Service, width: int) -> Text:
    text = Text(no_wrap=True)
    for chain in bridge.pipeline.chains:
        text.append(f"\n{figures(chain, bridge)}\n")
        for block in chain_picture(chain)["blocks"]:
            rgb = b64decode(block["rgb"])
            colours = [Color.from_rgb(*rgb[at : at + 3]) for at in range(0, len(rgb), 3)]
            columns = block["columns"] or max(10, width // 10 * 10)
            rows = [colours[at : at + columns] for at in range(0, len(colours), columns)]
            # A character is twice as tall as it is wide, so it shows two rows of a matrix.
            pairs = zip(rows[::2], rows[1::2], strict=False) if block["columns"] else None
            for upper, lower in pairs or ((row, [None] * len(row)) for row in rows):
                for top, bottom in zip(upper, lower, strict=False):
                    text.append("▀", Style(color=top, bgcolor=bottom))
                text.append("\n")
    return text
