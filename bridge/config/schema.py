"""Every key of a patch file. Checks that involve several keys are made in `bridge.patch`."""

import re
from functools import reduce
from ipaddress import IPv4Address, ip_address, ip_network
from operator import or_
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from universes import artnet, ddp, e131, multisync

from ..base.errors import quoted, suggest
from ..base.state import stored_name
from ..base.values import (
    DEGREES,
    FADE_SECONDS,
    HERTZ,
    MICROSECONDS,
    MILLIAMPS,
    SECONDS,
    File,
    Flag,
    Fraction,
    MissingValue,
    Name,
    Reader,
    Section,
    UnsupportedValue,
    at_most,
    colour,
    number,
    one_or_more,
    switch,
    text,
    whole_number,
    word,
)
from ..leds.chips import CHIPS, kind_of
from ..outputs import DRIVERS
from ..outputs.base import OutputSettings
from ..pi.boards import BoardName
from ..pi.hats import HATS, find_hat
from .advice import chip_advice, refuse_address
from .looks import Kelvin, Look
from .times import EVERY_DAY, At, Dates, Days, TimeZoneName

VERSION = 1
MAX_CHAINS = 512
MAX_SEGMENTS = 4096
MAX_CHAIN_LEDS = 100_000
MAX_LEDS = 1_000_000
MAX_UNIVERSES = 2048
MAX_ZONES = 200
MAX_LOOKS = 200
# The chains of each zone of each look, added up.
MAX_LOOK_CHAINS = 20_000
MAX_SCHEDULE_ENTRIES = 200

ControlMode = Literal["dimmer", "dimmer16", "cct", "rgb"]
InputKind = Literal["rgb", "rgbw", "rgb16", "wwa", "cct", "dimmer"]
CctMode = Literal["brightest", "constant"]
LossAction = Literal["hold", "blackout", "fade", "colour"]
LossScope = Literal["chain", "universe"]
MergeMode = Literal["htp", "ltp"]
SyncLoss = Literal["standard", "free"]
Takeover = Literal["all", "chain"]


def _version(value: object) -> int:
    if text(value) not in (str(VERSION), f"{VERSION}.0"):
        raise UnsupportedValue(
            f"this release reads version {VERSION}; upgrade it to read {quoted(value)}"
        )
    return VERSION


def _order(value: object) -> str:
    if kind_of(order := text(value).upper()) is None:
        raise ValueError(
            f"{quoted(value)} is not a wire order; arrange the letters RGB, RGBW or CWA, as in GRB"
        )
    return order


def _chip(name: str, info: ValidationInfo) -> str:
    known = [*CHIPS, *(info.context or {}).get("chips", ())]
    if name.lower() not in known:
        raise ValueError(f"unknown chip {quoted(name)}; {chip_advice(name, known)}")
    return name.lower()


def _hat(value: object) -> str:
    return find_hat(text(value)).name


def _interface(value: object) -> str:
    typed = text(value)
    if typed.lower() == "localhost":
        return "127.0.0.1"
    if re.fullmatch(r"[A-Za-z][\w.-]{0,14}", typed, re.ASCII):
        return typed
    try:
        return str(IPv4Address(typed))
    except ValueError:
        raise ValueError(
            f"{quoted(typed)} is not an interface; give a name such as eth0, or an IPv4 address"
        ) from None


def _address(value: object) -> str:
    typed = text(value)
    try:
        return str(ip_address("127.0.0.1" if typed.lower() == "localhost" else typed))
    except ValueError:
        raise ValueError(f"{quoted(typed)} is not an address; give one such as 0.0.0.0") from None


def _network(value: object) -> str:
    typed = text(value)
    try:
        return str(ip_network(typed, strict=False))
    except ValueError:
        raise ValueError(
            f"{quoted(typed)} is not an address; give one such as 10.0.0.5 or 10.0.0.0/24"
        ) from None


def _host_name(value: object) -> str:
    """Read a name as a browser sends it in the Host header, in lower case and with no last dot."""
    typed = text(value)
    name = typed.lower().removesuffix(".")
    if len(name) > 253 or not re.fullmatch(r"[a-z0-9_-]{1,63}(\.[a-z0-9_-]{1,63})*", name):
        raise ValueError(
            f"{quoted(typed)} is not a host name; give only a name such as lights.example.org, "
            "with no http://, port or path"
        )
    return name


def _broker_host(value: object) -> str:
    try:
        return str(ip_address(text(value)))
    except ValueError:
        return _host_name(value)


def _topic_level(value: object) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_-]{1,40}", typed := text(value)):
        raise ValueError("give 1 to 40 letters, digits, hyphens or underscores")
    return typed


def _topic_prefix(value: object) -> str:
    if len(levels := text(value).split("/")) > 4:
        raise ValueError("has too many levels; give four at most, as in homeassistant")
    return "/".join(map(_topic_level, levels))


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    """Check that the first figure of a pair is the lower."""
    if pair[0] >= pair[1]:
        raise ValueError("give the lower figure first, then a higher one")
    return pair


def _output(value: object) -> object:
    """Check an output's driver, and expand the short form that names only the driver."""
    keys = value if isinstance(value, dict) else {"driver": value}
    if "driver" not in keys:
        raise MissingValue(f"names no driver; add 'driver:' with one of: {', '.join(DRIVERS)}")
    if (driver := text(keys["driver"]).lower()) not in DRIVERS:
        raise ValueError(f"unknown driver {quoted(keys['driver'])}; {suggest(driver, DRIVERS)}")
    return {**keys, "driver": driver}


def _on_loss(value: object) -> object:
    """Expand the short forms of `on_loss`: an action alone, or a look alone."""
    if isinstance(value, dict):
        if look := {key: value[key] for key in ("kelvin", "level", "levels") if key in value}:
            value = {"colour": look} | {key: value[key] for key in value if key not in look}
        return {"action": "colour", **value} if {"colour", "color"} & value.keys() else value
    if not isinstance(value, list) and text(value).lower() in ("hold", "blackout", "fade"):
        return {"action": value}
    try:
        return {"action": "colour", "colour": colour(value)}
    except ValueError:
        raise ValueError(
            'give hold, blackout, fade, a colour such as "#ff8000", or {kelvin: 2700, level: 30%}'
        ) from None


def _sequence_name(value: object) -> str:
    if (name := stored_name(text(value))) is None:
        raise ValueError(
            f"{quoted(value)} is not the name of a stored sequence; give a name from "
            "`pixelbridge sequence list`, with no folder"
        )
    return name


_TEXT = {"type": "string"}
PortNumber = Annotated[int, whole_number(0, 65535)]
Priority = Annotated[int, whole_number(0, e131.MAX_PRIORITY)]
UniverseNumber = Annotated[int, whole_number(0, e131.MAX_UNIVERSE), BeforeValidator(refuse_address)]
Channel = Annotated[int, whole_number(1, 512)]
Count = Annotated[int, whole_number(1, MAX_CHAIN_LEDS)]
Milliamps = Annotated[int, whole_number(1, 10_000_000, MILLIAMPS)]
Microseconds = Annotated[float, number(0.05, 20, MICROSECONDS)]
Timing = Annotated[tuple[Microseconds, Microseconds], AfterValidator(_rising)]
Order = Annotated[str, Reader(_order, {"type": "string", "pattern": "^[RGBWCArgbwca]{3,4}$"})]
BindEntry = Annotated[str, Reader(_interface, _TEXT)]
Network = Annotated[str, Reader(_network, _TEXT)]
FadeTime = Annotated[float, number(0, 3600, FADE_SECONDS)]
StoredSequence = Annotated[str, Reader(_sequence_name, {"type": ["string", "number"]})]
ZoneLooks = Annotated[dict[Name, Look], Field(min_length=1)]
HostName = Annotated[str, Reader(_host_name, _TEXT)]

if TYPE_CHECKING:
    AnyOutput = OutputSettings
else:
    _SETTINGS = reduce(or_, (driver.Settings for driver in DRIVERS.values()))
    AnyOutput = Annotated[
        _SETTINGS,
        Field(discriminator="driver"),
        BeforeValidator(_output, json_schema_input_type=_SETTINGS | Literal[tuple(DRIVERS)]),
    ]


class Sacn(Section):
    """How sACN (E1.31) is received."""

    port: PortNumber = e131.PORT
    ipv6: Flag = False
    per_address_priority: Flag = True
    sync_universe: Annotated[int, whole_number(1, e131.MAX_UNIVERSE)] | None = None
    on_sync_loss: Annotated[SyncLoss, word(SyncLoss)] = "standard"
    sync: Flag = True


class Artnet(Section):
    """How Art-Net is received."""

    port: PortNumber = artnet.PORT
    universe_offset: Annotated[int, whole_number(-artnet.MAX_PORT_ADDRESS, e131.MAX_UNIVERSE)] = 0
    priority: Priority = 100
    merge: Annotated[MergeMode, word(MergeMode)] = "htp"
    remote_setup: Flag = False
    sync: Flag = True


class Ddp(Section):
    """How DDP is received."""

    port: PortNumber = ddp.PORT
    first_channel: Annotated[int, whole_number(1, 2**31)] = 1
    priority: Priority = 100
    sync: Flag = True


class Multisync(Section):
    """Where FPP's MultiSync is heard. xLights' Discover uses it too."""

    port: PortNumber = multisync.PORT


class Inputs(Section):
    """Which protocols are read, where, and from whom."""

    bind: Annotated[tuple[BindEntry, ...], one_or_more(BindEntry)] = ()
    allow: Annotated[tuple[Network, ...], one_or_more(Network)] = ()
    max_sources: Annotated[int, whole_number(1, 32)] = 8
    sacn: Annotated[Sacn | None, switch(Sacn)] = Field(default_factory=Sacn)
    artnet: Annotated[Artnet | None, switch(Artnet)] = Field(default_factory=Artnet)
    ddp: Annotated[Ddp | None, switch(Ddp)] = Field(default_factory=Ddp)
    multisync: Annotated[Multisync | None, switch(Multisync)] = Field(default_factory=Multisync)

    @property
    def loopback_only(self) -> bool:
        return bool(self.bind) and all(b == "lo" or b.startswith("127.") for b in self.bind)


class Web(Section):
    """Where the web page is served."""

    bind: Annotated[str, Reader(_address, _TEXT)] | None = None
    port: PortNumber = 8080
    also_port: Annotated[int, whole_number(1, 65535)] | None = None
    mdns: Flag = True
    # None answers to every name. An empty list answers only to addresses and the Pi's own names.
    hosts: Annotated[tuple[HostName, ...], one_or_more(HostName)] | None = None


class MqttSettings(Section):
    """The MQTT broker that Home Assistant uses. Its password is set on the page."""

    host: Annotated[str, Reader(_broker_host, _TEXT)]
    port: Annotated[int, whole_number(1, 65535)] | None = None
    username: Name | None = None
    tls: Flag = False
    ca_file: File | None = None
    discovery_prefix: Annotated[str, Reader(_topic_prefix, _TEXT)] = "homeassistant"
    id: Annotated[str, Reader(_topic_level, {"type": ["string", "number"]})] | None = None

    @model_validator(mode="before")
    @classmethod
    def _has_no_password(cls, value: object) -> object:
        if isinstance(value, dict) and "password" in value:
            raise ValueError("takes no password; set it on the page, under Set up, Home Assistant")
        return value

    @model_validator(mode="after")
    def _can_use_ca_file(self) -> "MqttSettings":
        if self.ca_file and not self.tls:
            raise ValueError("has a ca_file, but TLS is off; add 'tls: true'")
        if self.ca_file and not self.ca_file.startswith("/"):
            raise ValueError("has a relative ca_file; give its whole path, starting with /")
        return self

    @property
    def port_number(self) -> int:
        return self.port or (8883 if self.tls else 1883)


class MasterSettings(Section):
    """The channel that dims every chain."""

    universe: UniverseNumber
    channel: Channel = 1


class Standalone(Section):
    """A sequence that loops while no console is heard."""

    play: File
    first_channel: Annotated[int, whole_number(1, 2**31)] | None = None
    fade_time: Annotated[float, number(0, 3600, SECONDS)] = 2.0


class ControlSettings(Section):
    """A console's channels for a zone."""

    universe: UniverseNumber
    channel: Channel = 1
    mode: Annotated[ControlMode, word(ControlMode)] = "dimmer"


class ZoneSettings(Section):
    """Chains that are lit together."""

    chains: Annotated[tuple[Name, ...], Field(min_length=1), one_or_more(Name)]
    control: ControlSettings | None = None

    @model_validator(mode="before")
    @classmethod
    def _has_its_key(cls, value: object) -> object:
        if isinstance(value, list | str):
            raise ValueError("needs the key 'chains', as in {chains: [dining, bar]}")
        return value


class Location(Section):
    """Where the lights are, for the times of sunrise and sunset."""

    latitude: Annotated[float, number(-90, 90, DEGREES)]
    longitude: Annotated[float, number(-180, 180, DEGREES)]


class ScheduleEntry(Section):
    """A look or a sequence that starts at a time of day."""

    at: At
    days: Days = Field(default_factory=lambda: EVERY_DAY)
    dates: Dates | None = None
    look: Name | None = None
    sequence: StoredSequence | None = None
    fade_time: FadeTime | None = None
    loop: Flag = True


class SupplySettings(Section):
    """A power supply that chains share."""

    max_current_ma: Milliamps


class Emitter(Section):
    """The colour and intensity of one emitter of a WWA chip."""

    x: Annotated[float, number(0.2, 0.7)] | None = None
    y: Annotated[float, number(0.2, 0.5)] | None = None
    kelvin: Kelvin | None = None
    mcd: Annotated[float, number(1, 1e6)] | None = None


class ChipDefinition(Section):
    """A chip of your own, based on a built-in one."""

    like: Annotated[str, word(Literal[tuple(CHIPS)])] = "sk6812-mini-e"
    order: Order | None = None
    t0h_us: Timing | None = None
    t0l_us: Timing | None = None
    t1h_us: Timing | None = None
    t1l_us: Timing | None = None
    min_bit_us: Microseconds | None = None
    reset_us: Annotated[float, number(1, 5000, MICROSECONDS)] | None = None
    emitter_ma: Annotated[float, number(0.1, 5000, MILLIAMPS)] | None = None
    idle_ma: Annotated[float, number(0, 100, MILLIAMPS)] | None = None
    cool: Emitter | None = None
    warm: Emitter | None = None
    amber: Emitter | None = None


class OnLoss(Section):
    """What a chain does when its data stops."""

    action: Annotated[LossAction, word(LossAction)] = "hold"
    timeout: Annotated[float, number(0.1, 86400, SECONDS)] = 5.0
    fade_time: Annotated[float, number(0.1, 3600, SECONDS)] = 2.0
    colour: Look | None = None
    scope: Annotated[LossScope, word(LossScope)] = "chain"


class SegmentKeys(Section):
    """The keys of a segment. On a chain, they are the defaults for its segments."""

    pixels: Count | None = None
    universe: UniverseNumber | None = None
    channel: Channel | None = None
    universe_size: Channel | None = None
    universe_sizes: dict[UniverseNumber, Channel] | None = None
    ddp_channel: Annotated[int, whole_number(1, 2**31)] | None = None
    input: Annotated[InputKind, word(InputKind)] | None = None
    order: Order | None = None
    skip: Annotated[int, whole_number(0, MAX_CHAIN_LEDS)] = 0
    group: Count = 1
    reverse: Flag = False
    zigzag: Annotated[int, whole_number(0, MAX_CHAIN_LEDS, off=True)] = 0
    zigzag_whole_runs: Flag = False
    columns: Count | None = None
    brightness: Fraction = 1.0
    gamma: Annotated[float, number(0.1, 10)] = 1.0
    balance: tuple[Fraction, ...] | None = None
    cct_range: Annotated[tuple[Kelvin, Kelvin], AfterValidator(_rising)] | None = None
    cct_mode: Annotated[CctMode, word(CctMode)] = "brightest"
    kelvin: Kelvin | None = None


class Segment(SegmentKeys):
    """A run of LEDs within a chain."""

    name: Name | None = None


class ChainSettings(SegmentKeys):
    """The LEDs on one data pin."""

    name: Name | None = None
    chip: Annotated[Name, AfterValidator(_chip)]
    output: AnyOutput
    fps: Annotated[float, number(1, 10000, HERTZ)] | None = None
    max_current_ma: Milliamps | None = None
    supply: Name | None = None
    dither: Flag = False
    xlights_port: Annotated[int, whole_number(0, 100_000)] | None = None
    on_loss: Annotated[OnLoss, BeforeValidator(_on_loss, json_schema_input_type=OnLoss | Look)] = (
        Field(default_factory=OnLoss)
    )
    on_start: Look | None = None
    segments: Annotated[list[Segment], Field(min_length=1)] | None = None


class Patch(Section):
    """A pixelbridge patch file."""

    version: Annotated[int, Reader(_version, {"enum": [VERSION, str(VERSION)]})] = VERSION
    name: Name | None = None
    board: Annotated[BoardName, word(BoardName)] | None = None
    hat: Annotated[str, Reader(_hat, {"anyOf": [{"enum": list(HATS)}, _TEXT]})] | None = None
    inputs: Annotated[
        Inputs,
        BeforeValidator(lambda v: {} if v is None else v, json_schema_input_type=Inputs | None),
    ] = Field(default_factory=Inputs)
    web: Annotated[Web | None, switch(Web)] = Field(default_factory=Web)
    mqtt: MqttSettings | None = None
    master: MasterSettings | None = None
    standalone: Standalone | None = None
    fpp_remote: Flag = False
    show_channel: Annotated[int, whole_number(1, 2**31)] = 1
    supplies: dict[Name, SupplySettings] = Field(default_factory=dict)
    chips: dict[Name, ChipDefinition] = Field(default_factory=dict)
    chains: Annotated[list[ChainSettings], Field(min_length=1)]
    zones: Annotated[dict[Name, ZoneSettings], at_most(MAX_ZONES, "zones")] = Field(
        default_factory=dict
    )
    looks: Annotated[dict[Name, ZoneLooks], at_most(MAX_LOOKS, "looks")] = Field(
        default_factory=dict
    )
    fade_time: FadeTime | None = None
    takeover: Annotated[Takeover, word(Takeover)] = "all"
    location: Location | None = None
    timezone: TimeZoneName | None = None
    schedule: Annotated[list[ScheduleEntry], at_most(MAX_SCHEDULE_ENTRIES, "entries")] = Field(
        default_factory=list
    )

    @property
    def plays_sequences(self) -> bool:
        """Whether sequences start with no operator."""
        is_scheduled = any(entry.sequence for entry in self.schedule)
        return bool(self.standalone) or self.fpp_remote or is_scheduled
