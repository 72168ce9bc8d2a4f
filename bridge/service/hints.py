"""Writes the hints that tell an operator why the lights are not as expected."""

from collections.abc import Iterator, Mapping

from universes.diagnostics import DiscoveryList, UnpatchedTraffic
from universes.sources import Sender
from universes.terms import Drop, Protocol

from ..base.errors import listed, quoted, spans
from ..pipeline.chain import Chain
from ..pipeline.pipeline import Pipeline
from .health import Trouble, TroubleReason, grouped

LIMIT_HINT = "The current limit is dimming"
_MOST_SENDERS = 4


def causes(pipeline: Pipeline, now: float) -> dict[object, str]:
    """Explain why data that is on the network may not be reaching a chain.

    Each hint's key stays the same when its wording changes, so that it is logged only once.
    """
    receiver, diagnostics = pipeline.receiver, pipeline.receiver.diagnostics
    if all(universe.winners for n, universe in receiver.universes.items() if pipeline.readers[n]):
        return {}
    hints = _address_hints(pipeline, now)
    for (protocol, address), refusal in sorted(
        list(diagnostics.refusals(now).items())[-_MOST_SENDERS:]
    ):
        hints[protocol, address] = (
            f"{protocol.title_name} from {address} is being refused ({refusal.reason}): "
            f"{refusal.detail}."
        )
    for source, listing in sorted(list(diagnostics.listings(now).items())[-_MOST_SENDERS:]):
        if _is_out_of_date(listing, receiver.senders.get(source)):
            continue
        if unpatched := set(listing.universes) - receiver.universes.keys():
            hints[source] = (
                f"{quoted(listing.name)} at {source.address} is sending sACN universe "
                f"{spans(unpatched)}, and the patch has {spans(receiver.universes)}. Change one."
            )
    return hints


def _is_out_of_date(listing: DiscoveryList, sender: Sender | None) -> bool:
    """Return whether the source has since started a universe that it did not list."""
    return sender is not None and any(
        stream.first_seen > listing.at and stream.number not in listing.universes
        for stream in sender.streams.values()
    )


def _address_hints(pipeline: Pipeline, now: float) -> dict[object, str]:
    """Describe data that misses the patch.

    Traffic for other devices is normal, so it is reported only while a chain's universe has no
    source.
    """
    receiver = pipeline.receiver
    silent = [
        n
        for n, universe in receiver.universes.items()
        if not universe.streams and pipeline.readers[n]
    ]
    if not silent:
        return {}
    hints: dict[object, str] = {}
    arriving = [
        traffic for traffic in receiver.diagnostics.unpatched.values() if traffic.is_arriving(now)
    ]
    for protocol in Protocol:
        if candidates := [traffic for traffic in arriving if traffic.protocol is protocol]:
            traffic = min(candidates, key=lambda traffic: (traffic.number, -traffic.last_seen))
            hints[protocol, traffic.address, Drop.UNPATCHED] = (
                f"{_address_hint(pipeline, traffic, silent)} It is from {traffic.address}."
            )
    return hints


def _address_hint(pipeline: Pipeline, traffic: UnpatchedTraffic, silent: list[int]) -> str:
    layout, offset = pipeline.plan.layout, pipeline.plan.rules.artnet_offset
    if traffic.protocol is Protocol.DDP:
        first, last = int(layout.ddp.offsets.min()) + 1, int(layout.ddp.offsets.max()) + 1
        return (
            f"DDP is arriving for channel {traffic.number}, but the patch takes {first} to {last}. "
            "Set inputs.ddp.first_channel to the sender's start channel."
        )
    first = layout.universes[0]
    arriving = f"{traffic.protocol.title_name} is arriving on universe {traffic.number}"
    if traffic.protocol is Protocol.ARTNET and traffic.number + offset < first:
        return (
            f"{arriving}, but the patch starts at {first}. Set inputs.artnet.universe_offset to "
            f"{first - traffic.number}, or change the console."
        )
    keys = "'universe' or universe_offset" if traffic.protocol is Protocol.ARTNET else "'universe'"
    return f"{arriving}, which is not patched, and none on {spans(silent)}. Check {keys}."


def pipeline_hints(
    pipeline: Pipeline, troubles: Mapping[Chain, Trouble | None], recent: set[Drop], now: float
) -> Iterator[str]:
    """Yield every hint about the pipeline. `recent` holds the reasons for current drops."""
    universes, known_causes = pipeline.receiver.universes, causes(pipeline, now)
    # Playback has its own hints, which name the file.
    kinds = [kind for kind in grouped(troubles.items()) if kind[0].source != "sequence"]
    # Data that used to come has probably just stopped, whatever else is on the network.
    yield from (
        trouble.text(names) for trouble, names in kinds if trouble.why is TroubleReason.LOST
    )
    yield from known_causes.values()
    for trouble, names in kinds:
        is_explained = known_causes and trouble.why is TroubleReason.WAITING
        if not is_explained and trouble.why is not TroubleReason.LOST:
            yield trouble.text(names, data_is_arriving=bool(known_causes))
    poor = [sender for sender in pipeline.receiver.senders.values() if sender.visible_loss]
    for sender in poor[:_MOST_SENDERS]:
        yield (
            f"About {sender.visible_loss:.0%} of the {sender.source.kind.title} packets from "
            f"{sender.source.address} are lost or late, which is enough to see. Use a cable in "
            "place of Wi-Fi, or check the cable and the switch."
        )
    if merged := [number for number, universe in universes.items() if len(universe.winners) > 1]:
        yield f"Several sources are being merged on universe {spans(merged)}."
    if pipeline.master.is_left_low(universes):
        yield f"The master dimmer is at {pipeline.master.level:.0%}, where a lost console left it."
    for block in pipeline.controls.left_by_lost_consoles():
        what = f"Pixel data and sequences stay at {block.level:.0%}"
        yield (
            f"The control channels of {quoted(block.control.zone)}, on universe "
            f"{block.control.universe}, are lost. {what if block.is_dimmer else 'It holds'} until "
            "they return."
        )
    if limited := [chain.plan.name for chain in pipeline.chains if chain.limited]:
        yield f"{LIMIT_HINT} {listed(limited)}."
    yield from (hint for drop, hint in _DROP_HINTS.items() if drop in recent)


_DROP_HINTS = {
    Drop.PREVIEW: "A console is sending preview (blind) data, which is never shown.",
    Drop.NOT_ALLOWED: "A sender is being ignored because it is not in inputs.allow.",
    Drop.SOURCE_LIMIT: "A sender is being ignored because its universe has too many sources.",
    Drop.SEQUENCE: "Packets are arriving twice or out of order. Look for a network loop or Wi-Fi.",
    Drop.MALFORMED: "Damaged packets are arriving, and are being dropped.",
}


def refusal_hint(address: str) -> str:
    return f"xLights at {address} was refused. If that is your computer, allow it, and try again."
