"""One connection to the broker: it publishes the entities, and obeys their commands.

Three tasks run while it is connected, and the failure of any one ends the connection.

    listen   Sorts each message. It keeps at most one waiting request for each entity.
    obey     Carries out the waiting requests, oldest first, and rests after each.
    publish  Reads the status after each change, and sends what differs from what was last sent.

So nothing grows with the broker's speed, or with its slowness.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import aiomqtt
from paho.mqtt.subscribeoptions import SubscribeOptions

from ..base.errors import UserError, quoted
from ..config.schema import MqttSettings
from ..service.commands import GetStatus, ListSequences, SetZone
from ..service.component import ServiceApi
from ..service.events import (
    BlackoutChanged,
    ChangeEvent,
    PatchChanged,
    PlaybackChanged,
    RecordingChanged,
    SequencesChanged,
    ZonesChanged,
)
from ..service.status import Status, ZoneStatus
from . import entities
from .client import BrokerFailure, PacedClient, tls_context
from .entities import Entity
from .requests import RequestFields, light_command, other_command, read_request
from .topics import Topics

# The sensors have no events, so they are read this often.
SENSOR_SECONDS = 5.0
_PUBLISH_REST, _COMMAND_REST = 0.1, 0.01
# A rest is at least this many times as long as the work before it.
_REST_RATIO, _SENSOR_REST_RATIO = 10, 500
_MOST_LEFTOVERS = 2000
# MQTT's reason codes for a bad user name or password, and for "not authorised".
_LOGIN_REFUSED = (134, 135)
_FIRST_ERROR_CODE = 128

log = logging.getLogger(__name__)


class BrokerSession:
    """Serves Home Assistant over one connection. Make a new one for each attempt."""

    def __init__(
        self, service: ServiceApi, settings: MqttSettings, node: str, lit_levels: dict[str, float]
    ) -> None:
        self._service, self._settings, self._lit_levels = service, settings, lit_levels
        self._topics = Topics(settings.discovery_prefix, node)
        self._client: PacedClient
        self._zones: dict[str, ZoneStatus] = {}
        self._lights: dict[str, Entity] = {}
        # What `_lights` was made from. `_zones` runs ahead of it, after a command.
        self._described_zones: dict[str, ZoneStatus] = {}
        self._fade_time: float | None = None
        self._sequences: list[str] | None = None
        self._device = ("", "")
        # These three are by the entity's key.
        self._entities: dict[str, Entity] = {}
        self._sent: dict[str, Entity] = {}
        self._waiting: dict[str, RequestFields] = {}
        # Config topics that the broker has kept, perhaps for a zone or a look that has gone.
        self._leftovers: set[str] = set()
        self._must_send_all = True
        self._has_request, self._has_change = asyncio.Event(), asyncio.Event()

    @asynccontextmanager
    async def connected(self, password: str | None) -> AsyncIterator[None]:
        """Connect, or raise `BrokerFailure`. Leaving has the broker mark the bridge unavailable."""
        tls = await asyncio.to_thread(tls_context, self._settings)
        will = aiomqtt.Will(self._topics.availability, "offline", retain=True)
        self._client = client = PacedClient(
            self._settings, self._topics.device, password, tls, will
        )
        unsubscribe = self._service.events.subscribe(self._on_event)
        try:
            await client.__aenter__()
            # This comes first, since messages that waited for it could overflow their queue.
            await self._describe(await self._service.execute(GetStatus()))
            await self._subscribe()
            yield
        except aiomqtt.MqttError as error:
            raise BrokerFailure(client.complaint or _explain(error, bool(password))) from None
        finally:
            unsubscribe()
            client.drop()

    async def serve_until(self, stop: asyncio.Event) -> None:
        jobs = (self._listen(), self._obey(), self._keep_published(), stop.wait())
        tasks = [asyncio.create_task(job) for job in jobs]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
        for task in done:
            task.result()

    async def remove_device(self) -> None:
        """Remove every entity from Home Assistant and from the broker, and disconnect."""
        for key, entity in (self._sent | self._entities).items():
            await self._remove(self._topics.config(entity.platform, key))
        await self._send(self._topics.availability, "")
        await self._client.__aexit__(None, None, None)

    async def _subscribe(self) -> None:
        topics = self._topics
        # Without this option, a retained command would look like any other when it is first sent.
        keep_flag = SubscribeOptions(retainAsPublished=True)
        codes = await self._client.subscribe(
            [
                (topics.command("+"), keep_flag),
                (topics.config("+", "+"), SubscribeOptions(noLocal=True)),
                (topics.home_assistant_status, SubscribeOptions()),
            ]
        )
        if any(getattr(code, "value", 0) >= _FIRST_ERROR_CODE for code in codes):
            raise BrokerFailure(
                "it refused a subscription; let this user read and write "
                f"pixelbridge/# and {topics.discovery_prefix}/#"
            )

    def _on_event(self, event: ChangeEvent) -> None:
        if isinstance(event, SequencesChanged | RecordingChanged | PatchChanged):
            self._sequences = None
            self._has_change.set()
        elif isinstance(event, ZonesChanged | BlackoutChanged | PlaybackChanged):
            self._has_change.set()

    async def _listen(self) -> None:
        async for message in self._client.messages:
            topic, topics = message.topic.value, self._topics
            key = topics.key_in(topic)
            if topic == topics.command(key):
                self._take_request(key, message)
            elif topic == topics.home_assistant_status and message.payload == b"online":
                self._must_send_all = True
                self._has_change.set()
            elif self._is_leftover(message) and len(self._leftovers) < _MOST_LEFTOVERS:
                self._leftovers.add(topic)
                self._has_change.set()

    def _is_leftover(self, message: aiomqtt.Message) -> bool:
        topic = message.topic.value
        key = self._topics.key_in(topic)
        configs = (self._topics.config(platform, key) for platform in ("light", "scene"))
        is_plain = len(key) < 64 and key.isidentifier()
        return message.retain and is_plain and topic in configs and key not in self._entities

    def _take_request(self, key: str, message: aiomqtt.Message) -> None:
        entity = self._entities.get(key)
        if not (entity and entity.takes_commands and message.payload):
            return
        if message.retain:
            _log_refusal(entity, "it is retained; send it without the retain flag")
            return
        try:
            request = read_request(entity, message.payload, self._waiting.get(key))
        except UserError as error:
            _log_refusal(entity, str(error))
            return
        # It moves to the end, so that of a scene and a light the later one wins.
        self._waiting.pop(key, None)
        self._waiting[key] = request
        self._has_request.set()

    async def _obey(self) -> None:
        while await self._has_request.wait():
            key = next(iter(self._waiting))
            request = self._waiting.pop(key)
            if not self._waiting:
                self._has_request.clear()
            began = time.monotonic()
            if entity := self._entities.get(key):
                try:
                    await self._carry_out(entity, request)
                except UserError as error:
                    _log_refusal(entity, str(error))
            rest = (time.monotonic() - began) * _REST_RATIO
            # A long command has mostly waited for the disk, which needs no rest.
            await asyncio.sleep(min(max(_COMMAND_REST, rest), _PUBLISH_REST))

    async def _carry_out(self, entity: Entity, request: RequestFields) -> None:
        if entity.platform != "light":
            await self._service.execute(other_command(entity, request, self._fade_time))
        elif zone := self._zones.get(entity.name):
            is_lit = entities.zone_level(zone, self._zones) > 0
            lit_level = self._lit_levels.get(entity.name, 1.0)
            command = light_command(request, zone, is_lit=is_lit, lit_level=lit_level)
            await self._service.execute(command)
            self._note_level(command, zone)

    def _note_level(self, command: SetZone, zone: ZoneStatus) -> None:
        """Note a zone's new level at once, since its next request may come before the status."""
        if command.level:
            self._lit_levels[command.name] = command.level
        if command.level is not None:
            for name in self._zones.keys() & zone["chains"]:
                self._zones[name] = {**self._zones[name], "level": command.level}

    async def _keep_published(self) -> None:
        while True:
            self._has_change.clear()
            began = time.thread_time()
            status = await self._service.execute(GetStatus())
            cost = time.thread_time() - began
            await self._describe(status)
            await self._publish()
            await asyncio.sleep(max(_PUBLISH_REST, cost * _REST_RATIO))
            with suppress(TimeoutError):
                async with asyncio.timeout(max(SENSOR_SECONDS, cost * _SENSOR_REST_RATIO)):
                    await self._has_change.wait()

    async def _describe(self, status: Status) -> None:
        """Work out the entities, in steps, so that a packet waits for one step at most."""
        zones = {zone["name"]: zone for zone in status["zones"]}
        self._zones = dict(zones)
        if zones != self._described_zones:
            self._described_zones, lights = zones, {}
            for name in self._lit_levels.keys() - zones.keys():
                del self._lit_levels[name]
            for name, zone in zones.items():
                if level := entities.zone_level(zone, zones):
                    self._lit_levels[name] = level
                entity = entities.light(zone, zones)
                lights[entity.key] = entity
                await asyncio.sleep(0)
            self._lights = lights
        sequences = await self._sequence_names()
        others = (
            *map(entities.scene, status["looks"]),
            *entities.bridge_entities(status, sequences),
        )
        self._entities = self._lights | {entity.key: entity for entity in others}
        self._fade_time = status["fade_time"]
        if self._device != (device := (status["name"], status["version"])):
            self._device, self._must_send_all = device, True

    async def _sequence_names(self) -> list[str]:
        if (names := self._sequences) is None:
            # An event that comes while the disk is read sets `_sequences` to None again.
            names = self._sequences = []
            with suppress(UserError):
                listing = await self._service.execute(ListSequences())
                names += [each["name"] for each in listing["sequences"] if not each["error"]]
        return names

    async def _publish(self) -> None:
        topics, send_all, self._must_send_all = self._topics, self._must_send_all, False
        for key in self._sent.keys() - self._entities.keys():
            self._leftovers.add(topics.config(self._sent.pop(key).platform, key))
        leftovers, self._leftovers = self._leftovers, set()
        for topic in leftovers:
            if topics.key_in(topic) not in self._entities:
                await self._remove(topic)
        for key, entity in self._entities.items():
            sent = None if send_all else self._sent.get(key)
            if sent is None or sent.options != entity.options:
                config = entities.config_message(entity, topics, *self._device)
                await self._send(topics.config(entity.platform, key), config)
            if entity.state is not None and (sent is None or sent.state != entity.state):
                await self._send(topics.state(key), entity.state)
            self._sent[key] = entity
        if send_all:
            await self._send(topics.availability, "online")

    async def _remove(self, config_topic: str) -> None:
        await self._send(config_topic, "")
        await self._send(self._topics.state(self._topics.key_in(config_topic)), "")

    async def _send(self, topic: str, payload: str) -> None:
        """Wait until the socket has taken the message, so that no queue can grow."""
        await self._client.publish(topic, payload, retain=True)
        # Python 3.11's `wait_for`, which aiomqtt uses, loses a cancellation that comes as it ends.
        if (task := asyncio.current_task()) and task.cancelling():
            raise asyncio.CancelledError


def _log_refusal(entity: Entity, cause: str) -> None:
    # The log's handler limits the rate of each line of code.
    log.warning("an MQTT command for %s was not obeyed: %s", quoted(entity.name), cause)


def _explain(error: aiomqtt.MqttError, has_password: bool) -> str:
    code = getattr(getattr(error, "rc", None), "value", None)
    if code in _LOGIN_REFUSED:
        what = "check the user name and" if has_password else "give a user name, and set"
        return f"it refused the login; {what} the password under Set up, Home Assistant"
    if "Disconnected" in str(error):
        return "the connection was lost; check the broker and the network"
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return (
            "its certificate is not trusted; check the Pi's clock, use the host name that is in "
            "the certificate, and name its authority in mqtt.ca_file"
        )
    return (
        f"{str(error)[:150]}; check that it runs and has MQTT 5, and check its host, port and TLS"
    )
