"""Plain answers to "why are my lights wrong?"."""

from collections.abc import Iterator, Mapping

from universes.ledger import Listing, Stray
from universes.sources import Sender
from universes.terms import Drop, Protocol

from ..base.errors import listed, quoted, spans
from ..pipeline.chain import Chain
from ..pipeline.pipeline import Pipeline
from .health import Trouble, TroubleReason, grouped

_MOST_SENDERS = 4


def causes(pipeline: Pipeline, now: float) -> dict[object, str]:
    """Why data that is on the network may not be reaching a chain. A key outlasts its wording."""
    receiver, ledger = pipeline.receiver, pipeline.receiver.ledger
    if all(universe.winners for n, universe in receiver.universes.items() if pipeline.readers[n]):
        return {}
    found = _address_hints(pipeline, now)
    for (protocol, address), notice in sorted(list(ledger.refusals(now).items())[-_MOST_SENDERS:]):
        found[protocol, address] = (
            f"{protocol.title_name} from {address} is being refused ({notice.reason}): "
            f"{notice.detail}."
        )
    for source, listing in sorted(list(ledger.listings(now).items())[-_MOST_SENDERS:]):
        if _is_out_of_date(listing, receiver.senders.get(source)):
            continue
        if others := set(listing.universes) - receiver.universes.keys():
            found[source] = (
                f"{quoted(listing.name)} at {source.address} is sending sACN universe "
                f"{spans(others)}, and the patch has {spans(receiver.universes)}. Change one."
            )
    return found


def _is_out_of_date(listing: Listing, sender: Sender | None) -> bool:
    """Return whether the source has since started a universe that it did not list."""
    return sender is not None and any(
        stream.first_seen > listing.at and stream.number not in listing.universes
        for stream in sender.streams.values()
    )


def _address_hints(pipeline: Pipeline, now: float) -> dict[object, str]:
    """Data that misses the patch. Others' traffic is normal, so only while a chain has none."""
    receiver = pipeline.receiver
    silent = [
        n
        for n, universe in receiver.universes.items()
        if not universe.streams and pipeline.readers[n]
    ]
    if not silent:
        return {}
    hints: dict[object, str] = {}
    arriving = [stray for stray in receiver.ledger.strays.values() if stray.is_arriving(now)]
    for protocol in Protocol:
        if strays := [stray for stray in arriving if stray.protocol is protocol]:
            stray = min(strays, key=lambda stray: (stray.number, -stray.last_seen))
            hints[protocol, stray.address, Drop.UNPATCHED] = (
                f"{_address_hint(pipeline, stray, silent)} It is from {stray.address}."
            )
    return hints


def _address_hint(pipeline: Pipeline, stray: Stray, silent: list[int]) -> str:
    layout, offset = pipeline.plan.layout, pipeline.plan.rules.artnet_offset
    if stray.protocol is Protocol.DDP:
        first, last = int(layout.ddp.offsets.min()) + 1, int(layout.ddp.offsets.max()) + 1
        return (
            f"DDP is arriving for channel {stray.number}, but the patch takes {first} to {last}. "
            "Set inputs.ddp.first_channel to the sender's start channel."
        )
    first = layout.universes[0]
    arriving = f"{stray.protocol.title_name} is arriving on universe {stray.number}"
    if stray.protocol is Protocol.ARTNET and stray.number + offset < first:
        return (
            f"{arriving}, but the patch starts at {first}. Set inputs.artnet.universe_offset to "
            f"{first - stray.number}, or change the console."
        )
    keys = "'universe' or universe_offset" if stray.protocol is Protocol.ARTNET else "'universe'"
    return f"{arriving}, which is not patched, and none on {spans(silent)}. Check {keys}."


def pipeline_hints(
    pipeline: Pipeline, troubles: Mapping[Chain, Trouble | None], recent: set[Drop], now: float
) -> Iterator[str]:
    """`recent` holds the reasons for which packets have lately been dropped."""
    universes, known = pipeline.receiver.universes, causes(pipeline, now)
    yield from known.values()
    for trouble, names in grouped(troubles.items()):
        if not (known and trouble.why is TroubleReason.WAITING):
            yield trouble.text(names, data_is_arriving=bool(known))
    if merged := [number for number, universe in universes.items() if len(universe.winners) > 1]:
        yield f"Several sources are being merged on universe {spans(merged)}."
    if pipeline.master.level < 1:
        yield f"The master dimmer is at {pipeline.master.level:.0%}."
    if pipeline.level < 1:
        yield f"The bridge's own master is at {pipeline.level:.0%}."
    if limited := [chain.plan.name for chain in pipeline.chains if chain.limited]:
        yield f"The current limit is dimming {listed(limited)}."
    yield from (hint for drop, hint in _DROP_HINTS.items() if drop in recent)


_DROP_HINTS = {
    Drop.PREVIEW: "A console is sending preview (blind) data, which is never shown.",
    Drop.NOT_ALLOWED: "A sender is being ignored because it is not in inputs.allow.",
    Drop.SOURCE_LIMIT: "A sender is being ignored because its universe has too many sources.",
    Drop.SEQUENCE: "Packets are arriving twice or out of order. Look for a network loop or Wi-Fi.",
    Drop.MALFORMED: "Damaged packets are arriving, and are being dropped.",
}
