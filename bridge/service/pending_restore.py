"""A restore whose files have all arrived, and which the store finishes with its patch's save."""

import asyncio
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from typing import NamedTuple, Protocol, TypeVar

from ..backup.contents import COMPUTERS, MASTER, PATCH, ZONES, damaged
from ..backup.staging import RestoreStaging
from ..config.problems import Report
from ..config.text import decode
from ..sequences.playback import Playback
from .kept_computers import MOST_ALLOWED, KeptComputers
from .kept_zones import KeptZones

T = TypeVar("T")


class RestoredState(NamedTuple):
    """What a backup holds, apart from its versions and the content of its sequences."""

    patch: str
    master: float
    zones: KeptZones
    computers: KeptComputers
    sequences: list[str]


def read_staged(staging: RestoreStaging) -> RestoredState:
    """Read and check a backup's small files, or raise `BadBackup`. It waits for the disk."""

    def read(name: str, parse: Callable[[bytes], T]) -> T:
        try:
            return parse(staging.path_for(name).read_bytes())
        except ValueError:
            raise damaged(name) from None

    state = RestoredState(
        read(PATCH, lambda content: decode(content, Report("patch"))),
        read(MASTER, float),
        read(ZONES, KeptZones.model_validate_json),
        read(COMPUTERS, KeptComputers.model_validate_json),
        staging.sequence_names(),
    )
    if not 0 <= state.master <= 1:
        raise damaged(MASTER)
    if len(state.computers.allowed) > MOST_ALLOWED:
        raise damaged(COMPUTERS)
    return state


class StateOwner(Protocol):
    """What a restore needs of the running bridge."""

    def hold_files(self) -> AbstractAsyncContextManager[None]:
        """Keep everything else from writing the files that a restore replaces."""

    def adopt(self, restored: RestoredState, failure: OSError | None) -> None:
        """Run with the restored state. `failure` says why some files are not in place yet."""


class PendingRestore:
    """Replaces the state together with the patch file. It is the save's `SaveCompanion`."""

    def __init__(
        self, state: RestoredState, staging: RestoreStaging, playback: Playback, owner: StateOwner
    ) -> None:
        self._state, self._staging, self._playback, self._owner = state, staging, playback, owner
        self.is_over = False

    def before_run(self) -> None:
        # The restored patch must not be brighter than its own master allows, even for a moment.
        self._playback.cap_master(self._state.master)

    async def write(self, replaced: bytes, rename_patch: Callable[[], None]) -> None:
        async with self._owner.hold_files():
            patch, failure = self._state.patch.encode(), None
            await asyncio.to_thread(self._staging.commit, patch, replaced, rename_patch)
            try:
                await asyncio.to_thread(self._staging.recover)
            except OSError as error:
                failure = error
            self._owner.adopt(self._state, failure)
            self.is_over = True

    async def abandon(self) -> None:
        if not self.is_over:
            self._playback.uncap_master()
            await asyncio.to_thread(self._staging.discard)
            self.is_over = True
