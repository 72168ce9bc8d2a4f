"""Plain answers to "why are my lights wrong?"."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from universes.ledger import Stray
from universes.terms import Drop, Protocol

from .show.show import Show

_MAX_RUNS = 6


def spans(numbers: Iterable[int]) -> str:
    """Numbers as "1-4, 9", cut short if there are many runs."""
    grouped = groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])
    runs = [[number for _, number in run] for _, run in grouped]
    words = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return ", ".join(words[:_MAX_RUNS] + ["..."] * (len(words) > _MAX_RUNS))


def address_hints(show: Show) -> dict[Protocol, str]:
    """Data that misses the patch. Others' traffic is normal, so only while a chain has none."""
    receiver = show.receiver
    silent = [
        n for n, universe in receiver.universes.items() if not universe.streams and show.readers[n]
    ]
    if not silent:
        return {}
    hints = {}
    for protocol in Protocol:
        if strays := [
            stray for stray in receiver.ledger.strays.values() if stray.protocol is protocol
        ]:
            hints[protocol] = _address_hint(
                show, min(strays, key=lambda stray: stray.number), silent
            )
    return hints


def _address_hint(show: Show, stray: Stray, silent: list[int]) -> str:
    layout, offset = show.plan.layout, show.plan.rules.artnet_offset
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


def show_hints(show: Show, recent_drops: set[Drop]) -> Iterator[str]:
    universes = show.receiver.universes
    if not universes:
        return
    misses = address_hints(show)
    yield from misses.values()
    silent = [number for number, universe in universes.items() if not universe.streams]
    if len(silent) == len(universes) and not misses:
        yield (
            f"No data is arriving. Send sACN, Art-Net or DDP to this address, for universe "
            f"{spans(silent)}."
        )
    elif silent and not misses:
        yield f"No data is arriving on universe {spans(silent)}."
    frozen = [n for n, u in universes.items() if any(s.sync_state == "frozen" for s in u.winners)]
    if frozen:
        yield (
            f"Universe {spans(frozen)} is frozen: the console stopped its sync packets. Turn sync "
            "off there, or set inputs.sacn.on_sync_loss to free."
        )
    if merged := [number for number, universe in universes.items() if len(universe.winners) > 1]:
        yield f"Several sources are being merged on universe {spans(merged)}."
    if show.master.level < 1:
        yield f"The master dimmer is at {show.master.level:.0%}."
    if limited := [chain.plan.name for chain in show.chains if chain.limited]:
        yield f"The current limit is dimming {', '.join(limited[:_MAX_RUNS])}."
    yield from (hint for drop, hint in _DROP_HINTS.items() if drop in recent_drops)


_DROP_HINTS = {
    Drop.PREVIEW: "A console is sending preview (blind) data, which is never shown.",
    Drop.NOT_ALLOWED: "A sender is being ignored because it is not in inputs.allow.",
    Drop.SOURCE_LIMIT: "A sender is being ignored because its universe has too many sources.",
    Drop.SEQUENCE: "Packets are arriving twice or out of order. Look for a network loop or Wi-Fi.",
    Drop.MALFORMED: "Damaged packets are arriving, and are being dropped.",
}
