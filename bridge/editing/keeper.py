"""Which patch a bridge starts on, and keeping a copy of the last one that worked."""

import asyncio
import logging
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Literal

from ..base.errors import Fault
from ..base.state import StateFolder
from ..config.problems import PatchError
from ..patch.load import PatchText
from ..patch.page_only import PageOnlyPatch

Origin = Literal["file", "last_good", "none"]

# A reload waits this long for its copy to reach the disk.
_PATIENCE = 5.0

log = logging.getLogger(__name__)


class Keeper:
    def __init__(self, read: Callable[[], PatchText], state: StateFolder | None) -> None:
        self.read, self._state = read, state
        self.origin: Origin = "none"
        self.running = PatchText("")
        self.fault: Fault | None = None
        self._kept = True
        self._writing: asyncio.Task[None] | None = None

    def fallbacks(self) -> Iterator[tuple[PatchText, Origin]]:
        """What to start on, best first, when the file will not do."""
        if self._state:
            with suppress(PatchError):
                yield PatchText.read(self._state.last_good), "last_good"
        try:
            broken = self.read()
        except PatchError:
            broken = PatchText("")
        yield PageOnlyPatch(broken.text, broken.file), "none"

    def committed(self, patch: PatchText, origin: Origin, *, on_trial: bool = False) -> None:
        self.running, self.origin, self._kept = patch, origin, origin != "file" or on_trial

    def works(self) -> None:
        """Call whenever every output of the running patch is sending."""
        if self._state and not self._kept:
            self._kept = True
            write = self._write(self._state, self.running.text, self._writing)
            self._writing = asyncio.create_task(write)

    async def flush(self) -> None:
        if self._writing:
            await asyncio.wait([self._writing], timeout=_PATIENCE)

    async def _write(self, state: StateFolder, text: str, after: asyncio.Task[None] | None) -> None:
        if after:
            await after
        fault = await asyncio.to_thread(state.keep, text)
        if fault and fault != self.fault:
            log.warning("%s", fault)
        self.fault = fault
