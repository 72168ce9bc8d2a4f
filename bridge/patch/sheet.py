"""A plan as plain data: the address sheet, timing and current that `check` prints."""

import time
from typing import Any, cast

import numpy as np
from typing_extensions import TypedDict

from universes.terms import SLOTS

from .addressing import Indexes, address_of
from .controls import CONTROL_CHANNELS, ZoneControl, zone_controls
from .plan import ChainPlan, Plan, SegmentPlan, TransferPlan
from .schedule import Schedule
from .zones import kelvin_range

Json = dict[str, Any]
# A segment's keys that change the light, beside its address and order.
SHAPING_KEYS = (
    "brightness",
    "gamma",
    "balance",
    "kelvin",
    "cct_range",
    "cct_mode",
    "skip",
    "group",
    "zigzag",
    "zigzag_whole_runs",
    "reverse",
)
_CHANGES_LISTED = 8


class SheetAddress(TypedDict):
    """The channels of one universe that a segment reads. Channels and pixels count from 1."""

    universe: int
    first_channel: int
    last_channel: int
    first_pixel: int
    last_pixel: int


class SheetSegment(TypedDict):
    """A run of LEDs in a chain, with its addresses and the settings that shape its light."""

    name: str
    first_led: int
    pixels: int
    input: str
    channels_per_pixel: int
    order: str
    skip: int
    group: int
    reverse: bool
    zigzag: int
    zigzag_whole_runs: bool
    brightness: float
    gamma: float
    balance: tuple[float, ...] | None
    cct_range: tuple[float, float] | None
    cct_mode: str
    kelvin: float | None
    addresses: list[SheetAddress]
    ddp_channel: int


class SheetPulse(TypedDict):
    """The length of one pulse on the wire, and how far that is inside the chip's limits."""

    ns: int
    margin_ns: int


class SheetOnLoss(TypedDict):
    """What a chain does when its data stops."""

    action: str
    timeout: float
    fade_time: float
    colour: Json | tuple[int, ...] | None
    scope: str


class SheetChain(TypedDict):
    """One chain of LEDs: its output, timing, current and segments."""

    name: str
    chip: str
    output: Json
    leds: int
    wire_time_ms: float
    reset_us: int
    chip_reset_us: float
    scan_wait_ms: float
    top_fps: float
    fps: float | None
    timing: dict[str, SheetPulse] | None
    idle_ma: int
    worst_case_ma: int
    max_current_ma: int | None
    supply: str | None
    dither: bool
    on_loss: SheetOnLoss
    on_start: Json | tuple[int, ...] | None
    segments: list[SheetSegment]


class SheetSupply(TypedDict):
    """A power supply's limit, and what its chains would draw at full with no limit."""

    name: str
    max_current_ma: int
    worst_case_ma: int


class SheetMaster(TypedDict):
    """The channel that dims every chain."""

    universe: int
    channel: int


class SheetControl(TypedDict):
    """A zone's control channels. `channels` names each in order, and look 1 is the first look."""

    zone: str
    mode: str
    universe: int
    channel: int
    channels: list[str]
    # The whites that the temperature channel spans, in kelvin.
    kelvin_range: list[int]
    looks: list[str]


class SheetStandalone(TypedDict):
    """The sequence that loops while no console is heard."""

    play: str
    first_channel: int | None
    fade_time: float


class SheetChange(TypedDict):
    """One coming change of the schedule. `at` is local time in ISO 8601, with its offset."""

    at: str
    look: str | None
    sequence: str | None


class SheetSchedule(TypedDict):
    """A schedule's time zone and its next changes."""

    timezone: str
    next: list[SheetChange]


class Sheet(TypedDict):
    """The address sheet of a patch, with each chain's timing and current."""

    name: str
    board: str | None
    hat: str | None
    universes: list[int]
    artnet_universe_offset: int
    ddp_channels: int
    master: SheetMaster | None
    controls: list[SheetControl]
    standalone: SheetStandalone | None
    chains: list[SheetChain]
    supplies: list[SheetSupply]
    # The chains of each named zone.
    zones: dict[str, list[str]]
    # What each zone of each look shows.
    looks: dict[str, dict[str, Json | tuple[int, ...]]]
    schedule: SheetSchedule | None
    warnings: list[str]
    notes: list[str]


def sheet(plan: Plan, now: float | None = None) -> Sheet:
    """Describe a plan as plain data that can be written as JSON.

    The schedule's changes are those after `now`, which is the present by default.
    """
    ddp = plan.layout.ddp
    ddp_channels = first_ddp_channels_of(plan)
    chains = []
    for chain in plan.chains:
        first_ddp_channels = [ddp_channels[int(segment.slots[0, 0])] for segment in chain.segments]
        chains.append(_chain(chain, plan.transfer_of(chain), first_ddp_channels))
    master, standalone = plan.patch.master, plan.patch.standalone
    return {
        "name": plan.name,
        "board": plan.board.name if plan.board else None,
        "hat": plan.patch.hat,
        "universes": list(plan.layout.universes),
        "artnet_universe_offset": plan.rules.artnet_offset,
        "ddp_channels": int(np.ptp(ddp.offsets)) + 1,
        "master": cast(SheetMaster, master.model_dump()) if master else None,
        "controls": [_control(control, plan) for control in zone_controls(plan.patch)],
        "standalone": cast(SheetStandalone, standalone.model_dump()) if standalone else None,
        "chains": chains,
        "supplies": [
            {
                "name": name,
                "max_current_ma": supply.max_current_ma,
                "worst_case_ma": sum(c["worst_case_ma"] for c in chains if c["supply"] == name),
            }
            for name, supply in plan.patch.supplies.items()
        ],
        "zones": {name: [chain.name for chain in plan.zones[name]] for name in plan.patch.zones},
        "looks": plan.patch.model_dump(include={"looks"})["looks"],
        "schedule": _schedule(plan, time.time() if now is None else now),
        "warnings": list(plan.warnings),
        "notes": list(plan.notes),
    }


def _control(control: ZoneControl, plan: Plan) -> SheetControl:
    channels = CONTROL_CHANNELS[control.mode]
    return {
        "zone": control.zone,
        "mode": control.mode,
        "universe": control.universe,
        "channel": control.channel,
        "channels": list(channels),
        "kelvin_range": list(map(round, kelvin_range(plan.zones[control.zone]))),
        "looks": list(plan.looks) if "look" in channels else [],
    }


def _schedule(plan: Plan, now: float) -> SheetSchedule | None:
    if not plan.patch.schedule:
        return None
    schedule = Schedule(plan.patch)
    return {
        "timezone": schedule.time_zone,
        "next": [
            {"at": schedule.local_text(at), "look": entry.look, "sequence": entry.sequence}
            for at, _, entry in schedule.upcoming(now, _CHANGES_LISTED)
        ],
    }


def first_ddp_channels_of(plan: Plan) -> dict[int, int]:
    """Return the DDP channel of each slot that starts a segment."""
    ddp = plan.layout.ddp
    starts = [segment.slots[0, 0] for chain in plan.chains for segment in chain.segments]
    # A table with a flag for each slot is far smaller than one with its channel.
    is_start = np.zeros(int(ddp.slots.max()) + 1, np.bool_)
    is_start[starts] = True
    wanted = is_start[ddp.slots]
    return dict(zip(ddp.slots[wanted].tolist(), (ddp.offsets[wanted] + 1).tolist(), strict=True))


def _chain(chain: ChainPlan, transfer: TransferPlan, ddp_channels: list[int]) -> SheetChain:
    output = transfer.output
    timing: dict[str, SheetPulse] | None = None
    if waveform := output.waveform_for(chain.chip):
        margins = waveform.margins(chain.chip)
        timing = {
            pulse: {"ns": round(length * 1000), "margin_ns": round(margins[pulse] * 1000)}
            for pulse, length in waveform.pulses().items()
        }
    looks = chain.settings.model_dump(include={"on_loss", "on_start"})
    return {
        "name": chain.name,
        "chip": chain.chip.name,
        "output": chain.settings.output.model_dump(exclude_none=True),
        "leds": chain.leds,
        "wire_time_ms": round(output.wire_time * 1000, 3),
        "reset_us": round(output.reset_gap * 1e6),
        "chip_reset_us": chain.chip.reset,
        "scan_wait_ms": round(output.period * 1000, 3) if output.scans else 0,
        "top_fps": transfer.top_fps,
        "fps": chain.settings.fps,
        "timing": timing,
        "idle_ma": round(chain.idle_ma),
        "worst_case_ma": round(chain.worst_case_ma),
        "max_current_ma": chain.settings.max_current_ma,
        "supply": chain.settings.supply,
        "dither": chain.settings.dither,
        "on_loss": looks["on_loss"],
        "on_start": looks["on_start"],
        "segments": list(map(_segment, chain.segments, ddp_channels)),
    }


def _segment(segment: SegmentPlan, ddp_channel: int) -> SheetSegment:
    settings = segment.settings
    return {
        "name": segment.name,
        "first_led": segment.first_led + 1,
        "pixels": len(segment.sources),
        "input": segment.input,
        "channels_per_pixel": segment.slots.shape[1],
        "order": segment.order,
        "skip": settings.skip,
        "group": settings.group,
        "reverse": settings.reverse,
        "zigzag": settings.zigzag,
        "zigzag_whole_runs": settings.zigzag_whole_runs,
        "brightness": settings.brightness,
        "gamma": settings.gamma,
        "balance": settings.balance,
        "cct_range": settings.cct_range,
        "cct_mode": settings.cct_mode,
        "kelvin": settings.kelvin,
        "addresses": _addresses(segment.slots),
        "ddp_channel": ddp_channel,
    }


def _addresses(slots: Indexes) -> list[SheetAddress]:
    """Return one row for each universe that a segment reads."""
    flat, width = slots.ravel(), slots.shape[1]
    starts = [0, *(np.flatnonzero(np.diff(flat // SLOTS)) + 1).tolist()]
    return [
        {
            "universe": address_of(int(flat[start]))[0],
            "first_channel": address_of(int(flat[start]))[1],
            "last_channel": address_of(int(flat[end - 1]))[1],
            "first_pixel": start // width + 1,
            "last_pixel": (end - 1) // width + 1,
        }
        for start, end in zip(starts, [*starts[1:], len(flat)], strict=True)
    ]
