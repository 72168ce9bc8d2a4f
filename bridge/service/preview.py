"""What a chain looks like now, as colours for a screen."""

from base64 import b64encode

from typing_extensions import TypedDict

from ..pipeline.chain import Chain


class PixelBlock(TypedDict):
    """LEDs as base64 sRGB: a strip in wire order, or with `columns` a matrix row by row."""

    columns: int | None
    rgb: str


class ChainPicture(TypedDict):
    """One chain's LEDs."""

    name: str
    blocks: list[PixelBlock]


class ChainPictures(TypedDict):
    """The LEDs of the chains that were asked for."""

    chains: list[ChainPicture]


class ChainPreview:
    """Draws a chain on demand, so that the caller can pause between chains or reuse a picture."""

    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self.name = chain.plan.name

    def draw(self) -> ChainPicture:
        chain = self._chain
        colours = chain.renderer.preview(chain.frame.wire)
        blocks: list[tuple[int | None, list[bytes]]] = []
        for segment in chain.plan.segments:
            segment_colours = colours[segment.leds]
            columns = segment.settings.columns or segment.settings.zigzag or None
            if columns:
                segment_colours = segment_colours[segment.sources.argsort(kind="stable")]
            # Strips that follow each other share a block. Each matrix has its own.
            if columns or not blocks or blocks[-1][0]:
                blocks.append((columns, []))
            blocks[-1][1].append(segment_colours.tobytes())
        return {
            "name": self.name,
            "blocks": [
                {"columns": columns, "rgb": b64encode(b"".join(parts)).decode()}
                for columns, parts in blocks
            ],
        }
