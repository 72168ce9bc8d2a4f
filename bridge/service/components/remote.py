"""The component that makes the bridge an FPP remote, and answers xLights' Discover."""

import time
from collections.abc import Iterable

from universes.multisync import Blank, SongSync
from universes.terms import NEVER

from ...network.listener import Listener
from ...network.multisync_port import MultisyncPort, Places
from ...pipeline.pipeline import Pipeline
from ...sequences.playback import Playback
from ...sequences.remote import Remote
from ..component import Component, StatusPart
from ..events import ALL_SEQUENCES, ChangeEvent, EventBus, SequencesChanged, SongChanged
from ..fpp_identity import ping_of
from ..status import RemoteFields

# A player forgets a remote after two silent hours. It also misses any ping that Wi-Fi loses.
PING_INTERVAL = 60.0
_REFUSAL_SHOWN_FOR = 30.0


class RemoteComponent(Component):
    """Keeps the MultiSync port open, and passes a player's packets to `Remote`."""

    def __init__(
        self, pipeline: Pipeline, playback: Playback, listener: Listener, events: EventBus
    ) -> None:
        self._pipeline, self._listener = pipeline, listener
        self._remote = Remote(pipeline, playback)
        self._port = MultisyncPort(self._receive, self._is_allowed, lambda: ping_of(pipeline.plan))
        self._ping_at = 0.0
        # The last player that was not in `inputs.allow`, and when it was heard.
        self._refused = "", -NEVER
        events.subscribe(self._on_event)

    @property
    def _is_on(self) -> bool:
        return self._pipeline.plan.patch.fpp_remote

    def after_commit(self) -> None:
        if not self._is_on:
            self._remote.reset()
        self._remote.patch_changed()
        self._ping_at = 0.0
        self.tick(time.monotonic())

    def tick(self, now: float) -> None:
        is_reopened = self._port.listen(self._places())
        self._remote.tick(now)
        if self._is_on and (is_reopened or now >= self._ping_at):
            self._ping_at = now + PING_INTERVAL
            self._port.announce()

    async def close(self) -> None:
        self._port.close()
        self._remote.reset()

    def state(self) -> Iterable[ChangeEvent]:
        status = self._remote.status(time.monotonic())
        yield SongChanged(status["song"], tuple(status["missing"]))

    def status(self, now: float) -> StatusPart:
        fields: RemoteFields = {
            "multisync_port": self._port.number,
            "fpp_remote": self._remote.status(now) if self._is_on else None,
        }
        if not self._is_on:
            return StatusPart(fields)
        hints = self._remote.hints(now)
        if now < self._refused[1] + _REFUSAL_SHOWN_FOR:
            hints.append(
                f"The FPP player at {self._refused[0]} is being ignored. Add it to inputs.allow."
            )
        return StatusPart(fields, [*self._port_faults(), *self._remote.faults()], first_hints=hints)

    def _port_faults(self) -> list[str]:
        settings = self._pipeline.plan.patch.inputs.multisync
        if settings is None:
            return ["No FPP player can be heard, because inputs.multisync is off. Turn it on."]
        if self._port.failure:
            return [
                f"No FPP player can be heard on UDP port {settings.port}: {self._port.failure}. "
                "Stop FPP or xLights on this machine, or check inputs.bind."
            ]
        return []

    def _places(self) -> Places:
        settings = self._pipeline.plan.patch.inputs.multisync
        if settings is None:
            return Places()
        interfaces = [each for each in self._listener.chosen_interfaces() if each.up]
        return Places(settings.port, self._listener.places, interfaces)

    def _is_allowed(self, address: str) -> bool:
        return self._pipeline.plan.rules.allows(address)

    def _receive(self, message: SongSync | Blank, address: str) -> None:
        if self._is_on and self._is_allowed(address):
            self._remote.receive(message, address, time.monotonic())
        elif self._is_on and isinstance(message, SongSync):
            self._refused = address, time.monotonic()

    def _on_event(self, event: ChangeEvent) -> None:
        if event == SequencesChanged(ALL_SEQUENCES):
            self._remote.folder_changed()
        elif isinstance(event, SequencesChanged):
            self._remote.file_changed(event.name)
