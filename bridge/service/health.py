"""Finds why a chain's pixels are not all following a live source, and says what to do."""

from collections.abc import Iterable, Iterator
from enum import StrEnum
from typing import Literal, NamedTuple

from universes.merge import Universe

from ..base.errors import listed, quoted, spans
from ..pipeline.chain import Chain
from ..pipeline.pipeline import Pipeline
from ..pipeline.stack import Layer

# No working sender is silent for this long, however long the chain's `on_loss` timeout is.
LONGEST_SILENCE = 5.0


class TroubleReason(StrEnum):
    """Why a chain is not following. The values appear in the status and in metric labels."""

    FAULT = "fault"
    OVERRIDE = "override"
    WAITING = "waiting"
    LOST = "lost"
    FROZEN = "frozen"
    SILENT = "silent"
    SHORT = "short"


class Trouble(NamedTuple):
    """One chain's reason for not following a live source, and the universes concerned."""

    why: TroubleReason
    universes: tuple[int, ...] = ()
    # Where the packets' lengths show it, the `universe_size` that the sender seems to use.
    size: int | None = None
    # What should be driving the chain.
    source: Literal["console", "sequence"] = "console"

    @property
    def is_partial(self) -> bool:
        """Whether some of the chain's pixels may still be following."""
        return self.why in (TroubleReason.SILENT, TroubleReason.SHORT)

    def text(self, chains: list[str], *, data_is_arriving: bool = False) -> str:
        """Describe the trouble and its fix.

        Set `data_is_arriving` if another hint explains why data that is arriving cannot be used.
        """
        names, where = listed([quoted(name) for name in chains]), spans(self.universes)
        if self.source == "sequence":
            return f"The sequence has no channels for universe {where} of {names}."
        no_data = "No usable data is" if data_is_arriving else "No data is"
        size = f"Set 'universe_size: {self.size}', if that is what it sends a universe"
        return {
            TroubleReason.FAULT: f"The output of {names} is failing.",
            TroubleReason.OVERRIDE: (f"A test or a blackout is showing on {names}. Release it."),
            TroubleReason.WAITING: (
                f"{no_data} arriving for {names}. Send sACN, Art-Net or DDP to this address, for "
                f"universe {where}."
            ),
            TroubleReason.LOST: (
                f"{no_data} arriving on universe {where} any more, for {names}. Check the console "
                "and the cable."
            ),
            TroubleReason.SILENT: (
                f"{no_data} arriving on universe {where}, so part of {names} is not following the "
                "console. Check that it sends every universe."
            ),
            TroubleReason.FROZEN: (
                f"Universe {where} is frozen on {names}: the console stopped its sync packets. "
                "Turn sync off there, or set inputs.sacn.on_sync_loss to free."
            ),
            TroubleReason.SHORT: (
                f"The console leaves out channels of universe {where} that {names} needs. "
                f"{size if self.size else 'Patch every pixel there, or shorten the chain'}."
            ),
        }[self.why]


def trouble_of(chain: Chain, pipeline: Pipeline, now: float) -> Trouble | None:
    """Return what is wrong with a chain's data, or None. The caller checks for output faults."""
    layer = chain.stack.layer
    if layer in (Layer.TEST, Layer.BLACKOUT):
        return Trouble(TroubleReason.OVERRIDE)
    if layer in (Layer.CONTROL, Layer.LOOK, Layer.ON_START):
        return None
    if layer is Layer.SEQUENCE:
        # There are no universes for a moment after a change of patch.
        covered = pipeline.player.universes or chain.plan.universes
        missing = tuple(number for number in chain.plan.universes if number not in covered)
        return Trouble(TroubleReason.SILENT, missing, source="sequence") if missing else None
    timeout = min(chain.plan.settings.on_loss.timeout, LONGEST_SILENCE)
    pairs = list(zip(chain.universes, chain.plan.slots_by_universe, strict=True))
    if all(u.is_plainly_live(now - timeout, last) for u, (_, last) in pairs):
        return None
    silent = tuple(u.number for u in chain.universes if _is_silent(u, now - timeout))
    if len(silent) == len(chain.universes):
        return _no_data(chain, pipeline, silent)
    if frozen := tuple(u.number for u in chain.universes if _is_frozen(u)):
        return Trouble(TroubleReason.FROZEN, frozen)
    if silent:
        return Trouble(TroubleReason.SILENT, silent)
    if short := [u for u, reads in pairs if _is_merged(u) and not u.drives_all(*reads)]:
        return Trouble(
            TroubleReason.SHORT, tuple(u.number for u in short), _likely_size(short, chain)
        )
    return None


def _no_data(chain: Chain, pipeline: Pipeline, silent: tuple[int, ...]) -> Trouble | None:
    """Return the trouble of a chain that has no data at all. For a remote, that is normal."""
    if pipeline.player.is_playing and not chain.loss.heard:
        return Trouble(TroubleReason.WAITING, silent, source="sequence")
    if pipeline.plan.patch.fpp_remote and not pipeline.player.is_playing:
        return None
    return Trouble(TroubleReason.LOST if chain.loss.heard else TroubleReason.WAITING, silent)


def grouped(
    troubles: Iterable[tuple[Chain, Trouble | None]],
) -> Iterator[tuple[Trouble, list[str]]]:
    """Yield each kind of trouble once, with its chains' names, since many often share a cause."""
    kinds: dict[Trouble, tuple[set[int], list[str]]] = {}
    for chain, trouble in troubles:
        if trouble and trouble.why not in (TroubleReason.FAULT, TroubleReason.OVERRIDE):
            numbers, names = kinds.setdefault(trouble._replace(universes=()), (set(), []))
            numbers.update(trouble.universes)
            names.append(chain.plan.name)
    for kind, (numbers, names) in kinds.items():
        yield kind._replace(universes=tuple(sorted(numbers))), names


def _is_silent(universe: Universe, since: float) -> bool:
    return universe.ended_at is not None or universe.last_heard <= since


def _is_frozen(universe: Universe) -> bool:
    return any(stream.sync_state == "frozen" for stream in universe.winners or universe.streams)


def _is_merged(universe: Universe) -> bool:
    """Return whether a source has been merged.

    That includes one that wins nothing because its per-address priorities drive no slot.
    """
    return bool(universe.winners) or any(
        universe.merge_status(s).per_address for s in universe.streams
    )


def _likely_size(short: list[Universe], chain: Chain) -> int | None:
    """Guess the sender's universe size, if all short packets before the last have one length."""
    lengths = {u.longest_packet for u in short if u is not chain.universes[-1]}
    return lengths.pop() if len(lengths) == 1 and chain.universes[-1].longest_packet else None
