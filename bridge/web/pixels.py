"""What the chains look like now, for the page."""

from base64 import b64encode

from ..patch.sheet import Json
from ..pipeline.chain import Chain


def chain_picture(chain: Chain) -> Json:
    """The chain in blocks: a strip in wire order, or a matrix in rows as its input has them."""
    colours = chain.renderer.preview(chain.frame.wire)
    blocks: list[tuple[int | None, list[bytes]]] = []
    for segment in chain.plan.segments:
        own = colours[segment.leds]
        columns = segment.settings.columns or segment.settings.zigzag or None
        if columns:
            own = own[segment.sources.argsort(kind="stable")]
        if columns or not blocks or blocks[-1][0]:
            blocks.append((columns, []))
        blocks[-1][1].append(own.tobytes())
    return {
        "name": chain.plan.name,
        "blocks": [
            {"columns": columns, "rgb": b64encode(b"".join(parts)).decode()}
            for columns, parts in blocks
        ],
    }
