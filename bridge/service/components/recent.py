"""The component that reports recent events, and notes those of the outputs and the patch."""

from collections.abc import Iterable

from ...base.errors import listed, quoted
from ...editing.store import PatchStore
from ...scheduler.manager import OutputManager
from ..component import Component, StatusPart
from ..events import ChangeEvent, EventRecorded
from ..recent_events import RecentEvents, requester
from ..status import EventFields


class RecentEventsComponent(Component):
    """Adds an event when an output fails or recovers, and when the patch is saved or reloaded."""

    def __init__(self, events: RecentEvents, outputs: OutputManager, store: PatchStore) -> None:
        self._events, self._outputs = events, outputs
        self._failing: set[str] = set()
        store.on_change = self._note_patch

    def tick(self, now: float) -> None:
        failing = set[str]()
        for writer in self._outputs.writers:
            names = [chain.name for chain in writer.transfer.plan.chains]
            if fault := self._outputs.fault_of(writer):
                failing.update(names)
                if not self._failing.issuperset(names):
                    self._events.add(
                        "output", "bad", f"{_output_of(names)} failed: {fault.problem}."
                    )
            elif recovered := [name for name in names if name in self._failing]:
                self._events.add("output", "good", f"{_output_of(recovered)} works again.")
        self._failing = failing

    def state(self) -> Iterable[ChangeEvent]:
        yield EventRecorded(self._events.count)

    def status(self, now: float) -> StatusPart:
        fields: EventFields = {"events": self._events.newest_first(now)}
        return StatusPart(fields)

    def _note_patch(self, what: str) -> None:
        who = requester.get() or "the Pi itself"
        self._events.add("patch", "plain", f"The patch was {what} from {who}.")


def _output_of(names: list[str]) -> str:
    return f"The output of {listed([quoted(name) for name in names])}"
