"""The component that saves the names, universes and address that a console sets by Art-Net.

Names and universes are gathered for a moment, because a console sends a packet for each port. They
are saved together. Then it rests, so that a flood cannot wear the card.

An address is tried like one from the page. It is kept once a console on its network is heard from.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine
from ipaddress import IPv4Address, IPv4Interface, ip_interface
from typing import Any

from universes.artnet import ArtIpProg, IpSettings

from ...base.errors import UsageError, UserError
from ...base.ratelimit import RateLimit
from ...config.problems import KeyPath
from ...editing.patch_editor import PatchEditor
from ...helper.client import HelperClient
from ...network.responder import Responder
from ...patch.universe_moves import in_patch_order, move_edits
from ...pipeline.pipeline import Pipeline
from ..component import Component, StatusPart

GATHER_TIME, REST_TIME = 1.0, 10.0
_HINT_TIME = 120.0
_NONE = str(IPv4Address(0))

log = logging.getLogger(__name__)


class ConsoleSetupComponent(Component):
    """Carries out ArtAddress and ArtIpProg. The responder passes them on only if the patch asks."""

    def __init__(
        self, pipeline: Pipeline, responder: Responder, editor: PatchEditor, helper: HelperClient
    ) -> None:
        self._pipeline, self._responder, self._editor = pipeline, responder, editor
        self._helper = helper
        responder.setup = self
        self._name: str | None = None
        self._moves: dict[int, int] = {}
        # The universes of the patch that a save in progress replaces.
        self._saving_from: list[int] = []
        self._reply: Callable[[], None] = lambda: None
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._address_limit = RateLimit(per_second=1 / REST_TIME, burst=1)
        # The address that is being tried, where None is DHCP, and when the helper will undo it.
        self._trial: tuple[IPv4Interface | None, float] = None, 0.0
        self._refusal, self._refused_at = "", 0.0

    def after_commit(self) -> None:
        # Waiting moves have the numbers of the patch before. Only our own save keeps its ports.
        renumbered = dict(zip(self._saving_from, in_patch_order(self._pipeline.plan), strict=False))
        self._moves = {renumbered[n]: to for n, to in self._moves.items() if n in renumbered}
        self._saving_from = []
        settings = self._pipeline.plan.patch.inputs.artnet
        if not (settings and settings.remote_setup):
            self._name, self._moves = None, {}

    def status(self, now: float) -> StatusPart:
        is_recent = self._refusal and now < self._refused_at + _HINT_TIME
        return StatusPart(hints=[self._refusal] if is_recent else [])

    async def close(self) -> None:
        for task in self._tasks.values():
            task.cancel()
        await asyncio.gather(*self._tasks.values(), return_exceptions=True)

    def program(self, name: str | None, moves: dict[int, int], reply: Callable[[], None]) -> None:
        self._name = name or self._name
        self._moves |= moves
        self._reply = reply
        self._start("patch", self._save_changes)

    def program_address(self, request: ArtIpProg, reply: Callable[[IpSettings], None]) -> None:
        if self._helper.path:
            self._start("address", lambda: self._set_address(request, reply))

    def note_console(self, console: str, local_address: str) -> None:
        wanted, until = self._trial
        if time.monotonic() < until and (wanted is None or IPv4Address(console) in wanted.network):
            self._start("confirm", lambda: self._confirm(local_address))

    def _start(self, kind: str, job: Callable[[], Coroutine[Any, Any, None]]) -> None:
        """Start a job, unless one of its kind is running."""
        if kind not in self._tasks or self._tasks[kind].done():
            self._tasks[kind] = asyncio.create_task(job())

    async def _save_changes(self) -> None:
        await asyncio.sleep(GATHER_TIME)
        while self._name or self._moves:
            name, moves, self._name, self._moves = self._name, self._moves, None, {}
            self._saving_from = in_patch_order(self._pipeline.plan)
            try:
                edits: dict[KeyPath, object] = {("name",): name} if name else {}
                await self._editor.set_all(edits | move_edits(self._pipeline.plan, moves))
                self._refusal = self._responder.refusal = ""
            except UserError as error:
                self._refuse(error)
            self._saving_from = []
            self._reply()
            await asyncio.sleep(REST_TIME)

    async def _set_address(self, request: ArtIpProg, reply: Callable[[IpSettings], None]) -> None:
        try:
            facts = await self._helper.ask("describe")
            if facts["network"] is None:
                return
            settings = _wired_settings(facts)
            if request.is_change and self._address_limit.allows(0, time.monotonic()):
                try:
                    settings = await self._try(request, settings)
                except UserError as error:
                    self._refuse(error)
            reply(settings)
        except UserError:
            # The status already has the helper's fault. No reply means "not supported".
            return

    async def _try(self, request: ArtIpProg, present: IpSettings) -> IpSettings:
        if request.uses_dhcp:
            wanted, settings = None, present._replace(uses_dhcp=True)
            fields: dict[str, Any] = dict.fromkeys(("wired_address", "wired_gateway", "wired_dns"))
        else:
            address, mask = request.address or present.address, request.mask or present.mask
            try:
                wanted = IPv4Interface(f"{address}/{mask}")
            except ValueError:
                raise UsageError(f"{mask} is not a subnet mask; correct it") from None
            gateway = request.gateway or present.gateway
            if not request.gateway and IPv4Address(gateway) not in wanted.network:
                gateway = _NONE
            settings = IpSettings(address, mask, gateway, uses_dhcp=False)
            fields = {
                "wired_address": str(wanted),
                "wired_gateway": None if gateway == _NONE else gateway,
            }
        trial = await self._helper.ask("try_network", **fields)
        self._trial = wanted, time.monotonic() + trial["confirm_within_s"]
        return settings

    async def _confirm(self, local_address: str) -> None:
        try:
            await self._helper.ask("confirm_network", local_address=local_address)
            self._trial = None, 0.0
        except UserError:
            # The change may not be in force yet. The next poll tries again.
            await asyncio.sleep(1)

    def _refuse(self, error: UserError) -> None:
        self._responder.refusal = str(error).splitlines()[0]
        self._refusal = f"A console's change was not made: {self._responder.refusal.rstrip('.')}."
        self._refused_at = time.monotonic()
        log.warning("%s", self._refusal)


def _wired_settings(facts: dict[str, Any]) -> IpSettings:
    saved = facts["network"]
    in_use = (each["address"] for each in facts["addresses"] if not each["is_wifi"])
    interface = ip_interface(saved["wired_address"] or next(in_use, f"{_NONE}/0"))
    gateway = saved["wired_gateway"] or _NONE
    return IpSettings(
        str(interface.ip), str(interface.netmask), gateway, saved["wired_address"] is None
    )
