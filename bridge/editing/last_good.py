"""The copy of the last patch that worked, which a bridge starts on if its file is bad."""

import asyncio
import logging
from contextlib import suppress

from ..base.errors import Fault
from ..base.state import StateFolder
from ..config.problems import PatchError
from ..patch.load import PatchText

# A change of patch waits this many seconds for its copy to reach the disk.
_LONGEST_WAIT = 5.0

log = logging.getLogger(__name__)


class LastGoodCopy:
    """Reads the copy, and writes it in the background so that a slow disk delays nothing."""

    def __init__(self, state: StateFolder | None) -> None:
        self._state = state
        # What the copy holds, or None if there is no copy that can be used.
        self.patch: PatchText | None = None
        # Why the newest copy could not be written.
        self.fault: Fault | None = None
        self._writing: asyncio.Task[None] | None = None

    async def load(self) -> PatchText | None:
        """Read the copy from the disk."""
        await self.flush()
        self.patch = None
        if self._state:
            with suppress(PatchError):
                self.patch = await asyncio.to_thread(PatchText.read, self._state.last_good)
        return self.patch

    def keep(self, patch: PatchText) -> None:
        """Start to write a new copy. Copies reach the disk in the order of these calls."""
        if self._state:
            self._writing = asyncio.create_task(self._write(self._state, patch, self._writing))

    async def flush(self) -> None:
        """Wait a few seconds at most for the newest copy to reach the disk."""
        if self._writing and not self._writing.done():
            await asyncio.wait([self._writing], timeout=_LONGEST_WAIT)

    async def _write(
        self, state: StateFolder, patch: PatchText, previous: asyncio.Task[None] | None
    ) -> None:
        if previous:
            await previous
        fault = await asyncio.to_thread(state.save_last_good, patch.text)
        if fault is None:
            self.patch = patch
        elif fault != self.fault:
            log.warning("%s", fault)
        self.fault = fault
