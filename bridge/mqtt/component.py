"""The component that keeps a connection to the MQTT broker that the patch names.

One task makes every connection, so there is never more than one. Its states are:

    off         The patch has no `mqtt:` key. The task waits for a change.
    connecting  The first attempt with these settings and this password has not ended.
    connected   A `BrokerSession` runs, until it fails or the settings or the password change.
    failed      There is a fault. The task tries again, after a wait that doubles each time.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING

from ..base.errors import UsageError, UserError
from ..base.request_errors import StorageError
from ..base.state import StateFolder
from ..config.schema import MqttSettings
from ..pi.host import Host
from ..service.component import Component, PatchChange, ServiceApi, StatusPart, handles
from ..service.fpp_identity import bridge_id
from ..service.mqtt_commands import (
    BrokerState,
    BrokerStatus,
    ForgetBrokerPassword,
    GetBroker,
    SetBrokerPassword,
)
from .password import delete_password, read_password, save_password

if TYPE_CHECKING:
    from .session import BrokerSession

FIRST_RETRY, LONGEST_RETRY = 1.0, 15.0

log = logging.getLogger(__name__)


class MqttComponent(Component):
    """Shows the bridge to Home Assistant. Register it before the service starts."""

    def __init__(self, service: ServiceApi, host: Host) -> None:
        self._service, self._host = service, host
        self._folder = StateFolder(host.state_dir) if host.state_dir else None
        self._settings: MqttSettings | None = None
        self._next_settings: MqttSettings | None = None
        self._state: BrokerState = "off"
        self._fault: str | None = None
        self._changed = asyncio.Event()
        self._password_in_use = asyncio.Lock()
        # Each zone's last level above zero, to which "on" returns. It outlasts a connection.
        self._lit_levels: dict[str, float] = {}
        self._task: asyncio.Task[None] | None = None

    async def prepare(self, change: PatchChange) -> None:
        self._next_settings = change.plan.patch.mqtt

    def after_commit(self) -> None:
        if self._next_settings != self._settings:
            self._settings = self._next_settings
            self._connect_again()

    def status(self, now: float) -> StatusPart:
        return StatusPart(faults=[self._fault] if self._fault else [])

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task], timeout=1)

    @handles(GetBroker)
    async def _get(self, command: GetBroker) -> BrokerStatus:
        return await self._broker_status()

    @handles(SetBrokerPassword)
    async def _set_password(self, command: SetBrokerPassword) -> BrokerStatus:
        settings = self._settings
        if settings is None or settings.username is None:
            raise UsageError("the patch names no broker and user; save a host and a username first")
        return await self._change_password(
            lambda folder: save_password(folder, settings, command.password)
        )

    @handles(ForgetBrokerPassword)
    async def _forget_password(self, command: ForgetBrokerPassword) -> BrokerStatus:
        return await self._change_password(delete_password)

    async def _change_password(self, change: Callable[[StateFolder], None]) -> BrokerStatus:
        if self._folder is None:
            raise UsageError("a password needs a state folder; run the bridge with --state-dir")
        try:
            async with self._password_in_use:
                await asyncio.to_thread(change, self._folder)
        except OSError as error:
            raise StorageError(
                f"cannot write in {self._folder.secrets}: {error.strerror}; "
                "free some space or make it writable"
            ) from None
        self._connect_again()
        return await self._broker_status()

    async def _broker_status(self) -> BrokerStatus:
        settings = self._settings
        has_password = settings is not None and await self._password(settings) is not None
        return {
            "state": self._state,
            "host": settings.host if settings else None,
            "has_password": has_password,
            "fault": self._fault,
        }

    async def _password(self, settings: MqttSettings) -> str | None:
        if self._folder is None:
            return None
        return await asyncio.to_thread(read_password, self._folder, settings)

    def _connect_again(self) -> None:
        self._state, self._fault = "connecting" if self._settings else "off", None
        self._changed.set()
        if self._settings and self._task is None:
            self._task = asyncio.create_task(self._keep_connected())

    async def _keep_connected(self) -> None:
        wait = FIRST_RETRY
        while True:
            if self._changed.is_set():
                self._changed.clear()
                wait = FIRST_RETRY
            if (settings := self._settings) is None:
                await self._changed.wait()
                continue
            began = time.monotonic()
            try:
                await self._connect_and_serve(settings)
            except UserError as error:
                self._note_failure(settings, str(error))
            except Exception:
                log.exception("the connection to the MQTT broker failed")
                self._note_failure(settings, "there was an internal error; report it, with the log")
            if self._state == "failed" and time.monotonic() - began > LONGEST_RETRY * 2:
                wait = FIRST_RETRY
            with suppress(TimeoutError):
                async with asyncio.timeout(wait):
                    await self._changed.wait()
            wait = min(wait * 2, LONGEST_RETRY)

    async def _connect_and_serve(self, settings: MqttSettings) -> None:
        # The import reads the disk, and would hold up frames on the event loop.
        module = await asyncio.to_thread(import_module, ".session", __package__)
        node = settings.id or (await asyncio.to_thread(bridge_id, self._host))[:8]
        session: BrokerSession = module.BrokerSession(
            self._service, settings, node, self._lit_levels
        )
        async with session.connected(await self._password(settings)):
            if not self._changed.is_set():
                self._state, self._fault = "connected", None
                log.info("connected to the MQTT broker at %s", settings.host)
            await session.serve_until(self._changed)
            new = self._settings
            topics = (settings.discovery_prefix, settings.id)
            if new is None or (new.discovery_prefix, new.id) != topics:
                await session.remove_device()

    def _note_failure(self, settings: MqttSettings, cause: str) -> None:
        if self._changed.is_set():
            return
        broker = f"{settings.host}, port {settings.port_number}"
        fault = f"Home Assistant's MQTT broker ({broker}) is not connected: {cause}."
        if fault != self._fault:
            log.warning("%s", fault)
        self._state, self._fault = "failed", fault
