"""The component for sequences, recordings and the bridge's own master."""

import asyncio
from collections.abc import Iterable
from pathlib import Path

from ...editing.patch_editor import PatchEditor
from ...sequences.library import StorageFailure
from ...sequences.playback import Playback
from ...sequences.recording import DEFAULT_SECONDS
from ...sequences.status import SequenceListing
from ..commands import (
    CaptureScene,
    DeleteSequence,
    FindSequence,
    FinishRecording,
    ListSequences,
    PlaySequence,
    SequencesDone,
    SetMaster,
    SetStartupSequence,
    StartRecording,
    StopSequence,
    UploadSequence,
)
from ..component import Component, StatusPart, handles
from ..events import (
    ChangeEvent,
    EventBus,
    MasterChanged,
    PlaybackChanged,
    RecordingChanged,
    SequencesChanged,
)


class SequencesComponent(Component):
    """Passes commands to `Playback`, and keeps it in step with the patch."""

    def __init__(self, playback: Playback, editor: PatchEditor, events: EventBus) -> None:
        self._playback, self._editor, self._events = playback, editor, events

    def after_commit(self) -> None:
        self._playback.follow_patch()

    def tick(self, now: float) -> None:
        self._playback.tick(now)

    async def close(self) -> None:
        await self._playback.close()

    def state(self) -> Iterable[ChangeEvent]:
        status = self._playback.status()
        playback, recording = status["playback"], status["recording"]
        yield MasterChanged(status["master_level"])
        yield RecordingChanged(recording["name"] if recording else None)
        if playback:
            yield PlaybackChanged(playback["name"], playback["state"] == "playing")
        else:
            yield PlaybackChanged(None, is_playing=False)

    def status(self, now: float) -> StatusPart:
        return StatusPart(self._playback.status(), self._playback.faults(), self._playback.hints())

    @handles(ListSequences)
    async def _list(self, command: ListSequences) -> SequenceListing:
        try:
            return await asyncio.to_thread(self._playback.listing)
        except OSError as error:
            raise StorageFailure(error, "the sequences cannot be listed") from None

    @handles(FindSequence)
    async def _find(self, command: FindSequence) -> Path:
        return await asyncio.to_thread(self._playback.library.path_of, command.name)

    @handles(UploadSequence)
    async def _upload(self, command: UploadSequence) -> SequencesDone:
        await self._playback.upload(
            command.name, command.size, command.content, replace=command.replace
        )
        return self._stored_or_deleted(command.name)

    @handles(DeleteSequence)
    async def _delete(self, command: DeleteSequence) -> SequencesDone:
        await self._playback.delete(command.name)
        return self._stored_or_deleted(command.name)

    @handles(PlaySequence)
    async def _play(self, command: PlaySequence) -> SequencesDone:
        first_channel = int(command.first_channel) if command.first_channel else None
        await self._playback.play(command.name, loop=command.loop, first_channel=first_channel)
        return self._done()

    @handles(StopSequence)
    async def _stop(self, command: StopSequence) -> SequencesDone:
        self._playback.stop_by_hand()
        return self._done()

    @handles(SetStartupSequence)
    async def _set_startup(self, command: SetStartupSequence) -> SequencesDone:
        if command.name is None:
            await self._editor.set(("standalone",), None)
            return self._done()
        await self._playback.check_playable(command.name)
        await self._editor.set(("standalone", "play"), await self._playback.play_key(command.name))
        # It may have been the standalone one already, and stopped.
        await self._playback.play(None, loop=True, first_channel=None)
        return self._done()

    @handles(StartRecording)
    async def _record(self, command: StartRecording) -> SequencesDone:
        step_ms = int(command.step_ms) if command.step_ms else None
        path = await asyncio.to_thread(self._playback.library.path_for_new, command.name)
        await self._playback.recording.record(path, command.seconds or DEFAULT_SECONDS, step_ms)
        return self._stored_or_deleted(command.name)

    @handles(FinishRecording)
    async def _finish(self, command: FinishRecording) -> SequencesDone:
        await self._playback.recording.finish()
        return self._done()

    @handles(CaptureScene)
    async def _capture(self, command: CaptureScene) -> SequencesDone:
        path = await asyncio.to_thread(self._playback.library.path_for_new, command.name)
        await self._playback.recording.capture(path)
        return self._stored_or_deleted(command.name)

    @handles(SetMaster)
    async def _set_master(self, command: SetMaster) -> SequencesDone:
        await self._playback.set_master(float(command.level), is_moving=command.is_moving)
        return self._done()

    def _stored_or_deleted(self, name: str) -> SequencesDone:
        self._events.publish(SequencesChanged(name))
        return self._done()

    def _done(self) -> SequencesDone:
        return {"ok": True, **self._playback.status()}
