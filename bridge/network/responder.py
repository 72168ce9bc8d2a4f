"""Answers ArtPoll, ArtAddress, ArtIpProg and the DDP status query, at a bounded rate."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from universes import artnet, ddp
from universes.receiver import Request
from universes.sources import ARTNET
from universes.terms import encode_name

from .. import __version__
from ..base.ratelimit import RateLimit
from ..patch.universe_moves import in_patch_order
from ..pipeline.patterns import Override
from ..pipeline.pipeline import Pipeline
from .listener import Listener
from .ports import Port, local_address

LOCATE_TIME = 60.0
MAX_CONTROLLERS = 16
# Controllers poll every 3 s, so one that is quiet for this long has gone.
SUBSCRIPTION_TIME = 10.0
_REPLIES_PER_SEND, _SEND_INTERVAL = 8, 0.004
_BIND_INDEXES = 255
_AFTER_NAME = f" (pixelbridge {__version__})"
# xLights takes its vendor and model from this reply, and only these two give it the Upload buttons.
_DDP_STATUS = ddp.encode_status("FPP", "Pi Hat", f"pixelbridge {__version__}")


@dataclass(frozen=True)
class _Controller:
    """An Art-Net controller, and the port on which it was heard."""

    port: Port
    address: str

    def local_address(self) -> str:
        """Return the bridge's address that reaches it."""
        endpoint = self.port.endpoint
        return local_address(endpoint.address, endpoint.device, self.address)


class ConsoleSetup(Protocol):
    """Carries out the changes that a console asks for. No method blocks."""

    def program(self, name: str | None, moves: dict[int, int], reply: Callable[[], None]) -> None:
        """Rename the bridge, and give universes other numbers."""

    def program_address(
        self, request: artnet.ArtIpProg, reply: Callable[[artnet.IpSettings], None]
    ) -> None: ...

    def note_console(self, console: str, local_address: str) -> None:
        """Note that a console has been heard, and which of our addresses reaches it."""


class Responder:
    """Replies to discovery requests, and carries out ArtAddress commands."""

    def __init__(self, pipeline: Pipeline, listener: Listener) -> None:
        self._pipeline, self._listener = pipeline, listener
        self._sender_limit = RateLimit(per_second=2, burst=8)
        self._total_limit = RateLimit(per_second=20, burst=40)
        # The port-addresses still to be described to each controller; None is "no ports".
        self._queued: dict[_Controller, dict[int | None, None]] = {}
        self._subscribers: dict[_Controller, tuple[float, range]] = {}
        self._reported: dict[int, tuple[bool, bool]] = {}
        self._send_timer: asyncio.TimerHandle | None = None
        self._reply_count = 0
        self.refused = 0
        self.setup: ConsoleSetup | None = None
        # Why a console's last change was not made, for the replies' report.
        self.refusal = ""
        self._indexed: tuple[object, dict[int, int]] = None, {}

    def answer(
        self,
        request: Request,
        port: Port,
        sender: tuple[str, int],
        now: float,
    ) -> None:
        """Act on a request, unless it is over the rate limit."""
        address, endpoint = sender[0], port.endpoint
        if isinstance(request, artnet.ArtAddress) and self._program(request, port, address):
            return
        if not (
            self._sender_limit.allows((endpoint.protocol, address), now)
            and self._total_limit.allows(0, now)
        ):
            self.refused += 1
        elif endpoint.address.startswith("127.") and not address.startswith("127."):
            return
        elif isinstance(request, ddp.Query):
            # xLights takes a config reply as an order to change its channel count, so none is sent.
            if request.destination == ddp.STATUS:
                with suppress(OSError):
                    port.sock.sendto(_DDP_STATUS, sender)
        elif isinstance(request, artnet.ArtPoll):
            self._poll(request, _Controller(port, address), now)
        elif isinstance(request, artnet.ArtIpProg):
            self._program_address(request, _Controller(port, address))
        else:
            self._apply_command(request, _Controller(port, address), now)

    def report_changes(self, now: float) -> None:
        """Send subscribed controllers a reply for each port whose state has changed."""
        self._subscribers = {c: s for c, s in self._subscribers.items() if s[0] > now}
        if self._subscribers:
            before, self._reported = self._reported, self._states()
            changed = [port for port, state in self._reported.items() if before.get(port) != state]
            for controller, (_, targets) in self._subscribers.items():
                self._queue_replies(controller, [port for port in changed if port in targets])

    def close(self) -> None:
        if self._send_timer:
            self._send_timer.cancel()

    def _bind_indexes(self) -> dict[int, int]:
        """Map each patched port-address to its bind index, which wraps at 255.

        They ascend, unless a console may change them. Then each must keep its index when it moves.
        """
        plan = self._pipeline.plan
        if self._indexed[0] is not plan:
            numbers = in_patch_order(plan) if self._allowed_setup() else plan.layout.universes
            ports = (number - plan.rules.artnet_offset for number in numbers)
            valid = (port for port in ports if 0 <= port <= artnet.MAX_PORT_ADDRESS)
            self._indexed = plan, {port: n % _BIND_INDEXES + 1 for n, port in enumerate(valid)}
        return self._indexed[1]

    def _allowed_setup(self) -> ConsoleSetup | None:
        settings = self._pipeline.plan.patch.inputs.artnet
        return self.setup if settings and settings.remote_setup else None

    def _ports_at(self, bind_index: int) -> list[int]:
        return [port for port, index in self._bind_indexes().items() if index == (bind_index or 1)]

    def _program(self, request: artnet.ArtAddress, port: Port, address: str) -> bool:
        """Pass on any new name or universe. Return whether that is all that the request asks.

        The rate limit is not applied, because a console sends a packet for every port at once.
        """
        is_foreign = port.endpoint.address.startswith("127.") and not address.startswith("127.")
        if is_foreign or not (setup := self._allowed_setup()):
            return False
        plan, moves = self._pipeline.plan, {}
        # Consoles send back the names that they were given, whichever field was edited.
        name = _new_name(request.long_name, _long_name(plan.name), 64)
        name = name or _new_name(request.short_name, plan.name, 18)
        if len(ports := self._ports_at(request.bind_index)) == 1:
            offset, wanted = plan.rules.artnet_offset, request.port_address(ports[0])
            if any(part is not None for part in request.address_parts):
                moves[ports[0] + offset] = wanted + offset
        if not (name or moves):
            return False
        setup.program(name, moves, partial(self._describe_all, _Controller(port, address)))
        return not request.command

    def _describe_all(self, controller: _Controller) -> None:
        self._queue_replies(controller, list(self._bind_indexes()))

    def _program_address(self, request: artnet.ArtIpProg, controller: _Controller) -> None:
        def reply(settings: artnet.IpSettings) -> None:
            with suppress(OSError):
                packet = artnet.encode_ip_prog_reply(settings)
                controller.port.sock.sendto(packet, (controller.address, artnet.PORT))

        if setup := self._allowed_setup():
            setup.program_address(request, reply)

    def _poll(self, poll: artnet.ArtPoll, controller: _Controller, now: float) -> None:
        if setup := self._allowed_setup():
            with suppress(OSError):
                setup.note_console(controller.address, controller.local_address())
        ports = self._bind_indexes()
        if not ports and len(poll.targets) > artnet.MAX_PORT_ADDRESS:
            self._queue_replies(controller, [None])
        self._queue_replies(controller, [port for port in ports if port in poll.targets])
        self._subscribers.pop(controller, None)
        if poll.report_changes and len(self._subscribers) < MAX_CONTROLLERS:
            if not self._subscribers:
                self._reported = self._states()
            self._subscribers[controller] = (now + SUBSCRIPTION_TIME, poll.targets)

    def _apply_command(
        self, request: artnet.ArtAddress, controller: _Controller, now: float
    ) -> None:
        pipeline, ports = self._pipeline, self._ports_at(request.bind_index)
        if request.command == artnet.CANCEL_MERGE:
            for port in ports:
                pipeline.receiver.artnet.cancel_merge(port + pipeline.plan.rules.artnet_offset)
        elif request.command == artnet.LED_LOCATE and (
            pipeline.override is None or self._locating()
        ):
            pipeline.set_override(Override("locate", now, now + LOCATE_TIME), now)
        elif request.command in (artnet.LED_NORMAL, artnet.LED_MUTE) and self._locating():
            pipeline.set_override(None, now)
        self._queue_replies(controller, ports)

    def _locating(self) -> bool:
        return self._pipeline.override is not None and self._pipeline.override.pattern == "locate"

    def _queue_replies(self, controller: _Controller, ports: list[int] | list[None]) -> None:
        if ports and (controller in self._queued or len(self._queued) < MAX_CONTROLLERS):
            self._queued.setdefault(controller, {}).update(dict.fromkeys(ports))
            if self._send_timer is None:
                self._send_some()

    def _send_some(self) -> None:
        """Send a few queued replies, so that no frame is delayed and no controller is flooded."""
        self._send_timer = None
        if not self._queued:
            return
        controller = next(iter(self._queued))
        queued = self._queued.pop(controller)
        ports = list(queued)
        with suppress(OSError):
            for reply in self._replies(controller, ports[:_REPLIES_PER_SEND]):
                controller.port.sock.sendto(reply, (controller.address, artnet.PORT))
            if remaining := ports[_REPLIES_PER_SEND:]:
                self._queued[controller] = dict.fromkeys(remaining)
        self._send_timer = asyncio.get_running_loop().call_later(_SEND_INTERVAL, self._send_some)

    def _replies(self, controller: _Controller, ports: list[int | None]) -> Iterator[bytes]:
        plan, indexes = self._pipeline.plan, self._bind_indexes()
        address = controller.local_address()
        mac = next((i.mac for i in self._listener.interfaces if address in i.addresses), bytes(6))
        major, minor, *_ = __version__.split(".")
        for port in ports:
            if port is not None and port not in indexes:
                continue
            self._reply_count = (self._reply_count + 1) % 10000
            active, merging = (False, False) if port is None else self._state(port)
            yield artnet.encode_reply(
                artnet.ArtPollReply(
                    address,
                    mac,
                    short_name=plan.name,
                    long_name=_long_name(plan.name),
                    report=f"#0001 [{self._reply_count:04}] {self.refusal or 'Running'}",
                    firmware=int(major) << 8 | int(minor),
                    bind_index=1 if port is None else indexes[port],
                    port_address=port,
                    active=active,
                    merging=merging,
                    ltp=plan.rules.artnet_ltp,
                    is_programmable=self._allowed_setup() is not None,
                    locating=self._locating(),
                    failsafe=artnet.HOLD if port is None else self._failsafe(port),
                )
            )

    def _failsafe(self, port: int) -> int:
        """Return the Art-Net failsafe state that is closest to a port's `on_loss`."""
        readers = self._pipeline.readers[port + self._pipeline.plan.rules.artnet_offset]
        loss = readers[0].plan.settings.on_loss if readers else None
        if loss is None or loss.action == "hold":
            return artnet.HOLD
        return (
            artnet.SCENE
            if loss.action != "blackout" and any(loss.colour or ())
            else artnet.ALL_ZERO
        )

    def _states(self) -> dict[int, tuple[bool, bool]]:
        return {port: self._state(port) for port in self._bind_indexes()}

    def _state(self, port: int) -> tuple[bool, bool]:
        """Return whether a port has data, and whether it is merging Art-Net."""
        universe = self._pipeline.receiver.universes[port + self._pipeline.plan.rules.artnet_offset]
        return bool(universe.streams), len(universe.streams_of(ARTNET)) > 1


def _long_name(name: str) -> str:
    return name + _AFTER_NAME


def _new_name(sent: str, present: str, size: int) -> str | None:
    """Return the name in an ArtAddress field, unless it is empty or is what the replies give."""
    given = encode_name(present, size).rstrip(b"\0").decode(errors="replace").strip()
    return sent.removesuffix(_AFTER_NAME) if sent and sent != given else None
