"""The rules for the records of patches that may be lit. They need no disk and no event loop.

LEDs keep their last frame when the process dies. So each patch is recorded before it can light
anything, and the next process reads the records to learn which LEDs it must darken.

    A patch is prepared     It is recorded. If it is then refused, a new record is dropped again.
    It runs                 The other records are dropped once all outputs are sending and nothing
                            is left lit. One that says no more than this patch's goes at once.
    The bridge stops        All are dropped, except the running patch's if its chains may be lit.
                            An operator can therefore clear a record of LEDs that no longer exist.

No record is dropped in favour of one that could not be written.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

from ..patch.plan import ChainPlan, Plan, TransferPlan
from ..pipeline.frame import CurrentRating, Frame


class OutputsView(Protocol):
    """What the rules need to know of the outputs."""

    def is_sending(self) -> bool: ...

    def left_lit(self) -> list[str]: ...

    def may_be_lit(self, data_line: str, size: int) -> bool: ...


class _LineUse(NamedTuple):
    """What one chain can light."""

    data_line: str
    size: int
    rating: CurrentRating


class LitLedger:
    """Decides which records must be kept. Each is known by the digest of its patch."""

    def __init__(self) -> None:
        self._uses: dict[str, frozenset[_LineUse]] = {}
        # The digest of the running patch, or None before the first one.
        self.running: str | None = None
        # The patches whose records could not be written.
        self.unwritten: set[str] = set()

    def __contains__(self, digest: str) -> bool:
        return digest in self._uses

    def add(self, digest: str, plan: Plan | None) -> None:
        """Note a record. `plan` is None for one that cannot be read."""
        self._uses[digest] = frozenset(
            _LineUse(chain.data_line, chain.strand.size, CurrentRating.of(chain))
            for chain in (plan.chains if plan else ())
        )

    def drop(self, digests: Iterable[str]) -> None:
        for digest in digests:
            del self._uses[digest]
            self.unwritten.discard(digest)

    def obsolete(self, outputs: OutputsView) -> list[str]:
        """Return the records that can be dropped. Do not ask during a change of patch."""
        others = [digest for digest in self._uses if digest != self.running]
        if not others or self.running is None:
            return []
        if self.running in self.unwritten:
            return [digest for digest in others if digest in self.unwritten]
        if outputs.is_sending() and not outputs.left_lit():
            return others
        return [digest for digest in others if self._uses[digest] <= self._uses[self.running]]

    def obsolete_at_stop(self, outputs: OutputsView) -> list[str]:
        """Return the records that can be dropped once the outputs have been closed."""
        lit = {
            digest
            for digest, uses in self._uses.items()
            if any(outputs.may_be_lit(use.data_line, use.size) for use in uses)
        }
        if self.running is None:
            # No patch ran, so nobody has been told what is left lit.
            needed = lit
        elif self.running not in lit:
            needed = set()
        else:
            needed = lit if self.running in self.unwritten else {self.running}
        return [digest for digest in self._uses if digest not in needed]


def full_frame(chain: ChainPlan, recorded: Plan, starting: Plan) -> Frame:
    """Return the brightest frame that a chain of a recorded patch can be showing.

    A supply that has gone may have been renamed, so the frame also counts against each new one.
    """
    rating = CurrentRating.of(chain)
    if rating.supplies - _supplies_in_use(starting):
        new_supplies = _supplies_in_use(starting) - _supplies_in_use(recorded)
        rating = replace(rating, supplies=rating.supplies | new_supplies)
    return Frame(b"\xff" * chain.strand.size, rating)


def uncovered_transfers(recorded: Sequence[Plan], starting: Plan) -> list[TransferPlan]:
    """Return the recorded transfers with LEDs that `starting` does not reach, longest first."""
    sizes = {chain.data_line: chain.strand.size for chain in starting.chains}
    uncovered = [
        transfer
        for plan in recorded
        for transfer in plan.transfers
        if any(chain.strand.size > sizes.get(chain.data_line, 0) for chain in transfer.chains)
    ]
    return sorted(uncovered, key=_longest_chain, reverse=True)


def _longest_chain(transfer: TransferPlan) -> int:
    return max(chain.strand.size for chain in transfer.chains)


def _supplies_in_use(plan: Plan) -> set[str]:
    return {chain.settings.supply for chain in plan.chains if chain.settings.supply}
