"""The demo's chains, as a drawing for a terminal or as lines of figures."""

from base64 import b64decode
from collections.abc import Iterator

from rich.color import Color
from rich.style import Style
from rich.text import Text

from universes.terms import Protocol

from ...service.preview import ChainPreview
from ...service.service import Service
from ...service.status import Status

_PROTOCOL_TITLES = {protocol.value: protocol.title_name for protocol in Protocol}


def figures(status: Status) -> Iterator[str]:
    """One line for each chain."""
    by_universe = {each["universe"]: each["sources"] for each in status["universes"]}
    for chain in status["chains"]:
        sources = [source for number in chain["universes"] for source in by_universe[number]]
        titles = {_PROTOCOL_TITLES.get(source["protocol"], "Sequence") for source in sources}
        packets = sum(source["packets"] for source in sources)
        protocols = "+".join(sorted(titles)) or "no"
        yield (
            f"{chain['name']}: {chain['leds']} pixels, {packets} {protocols} packets, "
            f"{chain['frames']} frames, {chain['fps']:.0f} fps, {chain['current_ma']} mA"
        )


def drawing(service: Service, width: int) -> Text:
    text = Text(no_wrap=True)
    for chain, line in zip(service.pipeline.chains, figures(service.status()), strict=True):
        text.append(f"\n{line}\n")
        for block in ChainPreview(chain).draw()["blocks"]:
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
