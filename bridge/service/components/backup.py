"""The component that makes backups and restores them."""

import asyncio
import json
import logging
import time
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any

from ... import __version__
from ...backup import contents, packing
from ...backup.redaction import Redactor, stored_secrets
from ...backup.staging import RestoreStaging
from ...backup.unpacking import unpack
from ...base.errors import UsageError, UserError, quoted
from ...base.request_errors import Busy, Conflict, StorageError
from ...base.state import StateFolder
from ...editing.draft_worker import DraftWorker
from ...editing.store import PatchStore
from ...helper.client import HelperClient
from ...sequences.library import StorageFailure
from ...sequences.playback import Playback
from ..backup_commands import Download, MakeBackup, RestoreBackup, Restored, download_name
from ..component import Component, StatusPart, handles
from ..events import ALL_SEQUENCES, EventBus, SequencesChanged
from ..pending_restore import PendingRestore, RestoredState, read_staged
from ..status import Status
from .looks import LooksComponent
from .patch import saved_result
from .xlights_computers import XlightsComputersComponent

_HELPER_SECONDS = 10.0
_RESTORING_HINT = "A backup is being restored. Once it is kept, it replaces every stored sequence."
_NO_NETWORK_HINT = "The last backup has no network settings, which could not be read. Make another."

log = logging.getLogger(__name__)


def recover_restore(state: StateFolder | None, patch_file: Path) -> OSError | None:
    """Finish or remove a restore that was cut short. Call it before anything reads the state."""
    try:
        if state and RestoreStaging(state, patch_file).recover():
            log.warning("a restore was cut short, and has now been finished")
    except OSError as error:
        return error
    except ValueError:
        return OSError(0, "its list of files is damaged")
    return None


class BackupComponent(Component):
    """Gathers the bridge's state into a backup, and gives a restored state to its owners."""

    def __init__(
        self,
        state: StateFolder | None,
        store: PatchStore,
        worker: DraftWorker,
        helper: HelperClient,
        playback: Playback,
        looks: LooksComponent,
        computers: XlightsComputersComponent,
        events: EventBus,
        read_status: Callable[[], Status],
        failure: OSError | None,
    ) -> None:
        """`failure` is what `recover_restore` returned."""
        self._state, self._store, self._worker, self._helper = state, store, worker, helper
        self._playback, self._looks, self._computers = playback, looks, computers
        self._events, self._read_status, self._failure = events, read_status, failure
        self._is_restoring = False
        self._pending: PendingRestore | None = None
        # Counts the times that a restore has taken the files, so that a backup can notice one.
        self._replacements = 0
        self._replacing = asyncio.Lock()
        self._lacked_network = False
        playback.refuse_changes_while(self._is_under_way)

    def status(self, now: float) -> StatusPart:
        hints = [_RESTORING_HINT] * self._is_under_way() + [_NO_NETWORK_HINT] * self._lacked_network
        if self._failure is None:
            return StatusPart(first_hints=hints)
        cause = f"A restore could not move all of its files into place ({self._failure.strerror})"
        return StatusPart(faults=[f"{cause}. Restart the bridge, which tries again."])

    def _is_under_way(self) -> bool:
        return self._is_restoring or (self._pending is not None and not self._pending.is_over)

    @asynccontextmanager
    async def hold_files(self) -> AsyncIterator[None]:
        async with (
            self._replacing,
            self._playback.hold_files(),
            self._looks.hold_file(),
            self._computers.hold_file(),
        ):
            self._replacements += 1
            yield

    def adopt(self, restored: RestoredState, failure: OSError | None) -> None:
        self._failure = failure
        self._playback.start_afresh(restored.master)
        self._looks.adopt(restored.zones)
        self._computers.adopt(restored.computers)
        self._events.publish(SequencesChanged(ALL_SEQUENCES))
        log.info("a backup was restored, with %d sequences", len(restored.sequences))

    @handles(MakeBackup)
    async def _make(self, command: MakeBackup) -> Download:
        state, network = self._folder(), await self._network_settings()
        async with self._replacing:
            replacements, status = self._replacements, self._read_status()
            zones, computers = self._looks.kept(), self._computers.kept()
            master = self._playback.own_master
        patch = await self._patch_that_runs()
        paths = await asyncio.to_thread(
            packing.sequences_to_pack, state, self._playback.recording.name
        )

        def members() -> Iterator[packing.Member]:
            redactor = Redactor([*command.tokens, *stored_secrets(state)])
            now = round(time.time())
            manifest = {"format": contents.FORMAT, "version": __version__, "name": status["name"]}
            small_files = {
                contents.MANIFEST: json.dumps(manifest | {"made_at": now, "network": network}),
                contents.PATCH: redactor.without_known_in_comments(patch),
                contents.MASTER: f"{master!r}\n",
                contents.ZONES: zones.model_dump_json(),
                contents.COMPUTERS: computers.model_dump_json(),
            }
            yield from chain(
                (packing.small_member(n, text.encode(), now) for n, text in small_files.items()),
                packing.version_members(state, redactor),
                packing.sequence_members(paths),
            )

        chunks = self._stream(packing.pack(members()), replacements)
        return Download(download_name(status["name"], "backup.tar"), chunks)

    @handles(RestoreBackup)
    async def _restore(self, command: RestoreBackup) -> Restored:
        staging = RestoreStaging(self._folder(), self._store.path)
        if self._is_restoring:
            raise Busy("another restore is in progress; wait for it to end")
        if self._is_under_way() or self._store.seconds_to_confirm is not None:
            raise Conflict("another change is waiting to be confirmed; try again in a minute")
        if name := self._playback.recording.name:
            raise UsageError(f"{quoted(name)} is being recorded; end the recording first")
        self._is_restoring = True
        try:
            manifest, restored = await self._receive(command, staging)
            self._pending = pending = PendingRestore(restored, staging, self._playback, self)
            try:
                await self._store.save(
                    restored.patch,
                    ["*"],
                    before_reboot=True,
                    checker=self._worker.check_restore,
                    companion=pending,
                )
            except BaseException:
                await pending.abandon()
                raise
        finally:
            self._is_restoring = False
        return {
            **saved_result(self._store),
            "sequences": len(restored.sequences),
            "needs_boot_changes": self._read_status()["needs_boot_changes"],
            "network": _plain_settings(manifest.get("network")),
        }

    async def _receive(
        self, command: RestoreBackup, staging: RestoreStaging
    ) -> tuple[dict[str, Any], RestoredState]:
        try:
            await asyncio.to_thread(staging.begin, command.size)
            self._failure = None
            manifest = await unpack(command.content, staging)
            return manifest, await asyncio.to_thread(read_staged, staging)
        except BaseException as error:
            await asyncio.to_thread(staging.discard)
            if isinstance(error, OSError) and not isinstance(error, ConnectionError):
                lead = f"{contents.NOTHING_RESTORED}the backup cannot be stored on the disk"
                raise StorageFailure(error, lead) from None
            raise

    async def _stream(
        self, chunks: Iterator[bytes], replacements: int
    ) -> AsyncGenerator[bytes, None]:
        try:
            while (chunk := await asyncio.to_thread(next, chunks, None)) is not None:
                if self._replacements != replacements:
                    raise Conflict("a restore has changed the files; make the backup again")
                yield chunk
        except OSError as error:
            raise StorageError(f"a file cannot be read ({error.strerror}); try again") from None

    async def _patch_that_runs(self) -> str:
        """Return the patch file, or the running patch if the file could not be restored."""
        running = None if self._store.origin == "none" else self._store.running.text
        with suppress(StorageError):
            saved = (await self._store.read()).text
            if saved == running or not (await self._worker.check(saved, saved)).problems:
                return saved
        if running is None:
            raise UsageError("the patch has errors, so it could not be restored; correct it first")
        return running

    async def _network_settings(self) -> object:
        try:
            described = await self._helper.ask("describe", seconds=_HELPER_SECONDS)
        except UserError as error:
            self._lacked_network = self._helper.path is not None
            if self._lacked_network:
                log.warning("the backup has no network settings: %s", error)
            return None
        self._lacked_network = False
        return described.get("network")

    def _folder(self) -> StateFolder:
        if self._state is None:
            raise UsageError("backups need a state folder; start the bridge with --state-dir")
        return self._state


def _plain_settings(network: object) -> object:
    """Return a backup's network settings, or None unless they are only texts and switches."""
    is_plain = isinstance(network, dict) and all(
        isinstance(value, str | bool | None) for value in network.values()
    )
    return network if is_plain else None
