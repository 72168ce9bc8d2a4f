"""The types of the status. The API's description is made from them, docstrings included.

Each component fills one group of fields, and `Status` is all of the groups together.
"""

from typing import Literal

from typing_extensions import TypedDict

from ..config.problems import ProblemFields
from ..config.schema import LossAction
from ..editing.agreement import Origin, PatchFileStatus
from ..editing.upload_queue import UploadReport
from ..pipeline.stack import Layer
from ..sequences.status import RemoteStatus, SequencesStatus
from .health import TroubleReason
from .recent_events import RecentEvent

ChainState = Literal["waiting", "live", "lost", "look", "override", "fault"]


class ReloadCounts(TypedDict):
    """How many reloads and saves were applied, and how many reloads were refused."""

    applied: int
    refused: int


class PatchFields(TypedDict):
    """The running patch, and the file."""

    patch_source: Origin
    patch_digest: str
    patch_file: PatchFileStatus
    confirm_within_s: int | None
    reload_error: str | None
    reload_problems: list[ProblemFields]
    reloads: ReloadCounts


class InputStatus(TypedDict):
    """One protocol's port and counts. `drops` and `tolerated` are by reason."""

    port: int | None
    packets: int
    kernel_drops: int
    drops: dict[str, int]
    tolerated: dict[str, int]


class LinkStatus(TypedDict):
    """What has happened to a source's packets on their way, since it began."""

    lost: int
    late: int
    reordered: int
    longest_gap_s: float


class SourceStatus(TypedDict):
    """One source on one universe."""

    name: str
    address: str
    protocol: str
    cid: str | None
    priority: int
    per_address_priority: bool
    rate: float
    packets: int
    silent_s: float
    winning: bool
    tolerated: dict[str, int]
    sync: str
    link: LinkStatus


class UniverseStatus(TypedDict):
    """A patched universe and its sources."""

    universe: int
    sources: list[SourceStatus]
    drops: dict[str, int]


class InputFields(TypedDict):
    """What is arriving. `master` is the level of the patch's DMX master, if it has one."""

    inputs: dict[str, InputStatus]
    universes: list[UniverseStatus]
    master: float | None


class TroubleStatus(TypedDict):
    """Why a chain is not following a live source, and the fix."""

    reason: TroubleReason
    universes: list[int]
    text: str


class ChainStatus(TypedDict):
    """One chain and its output. `unsafe` means that the output is kept closed on purpose.

    `layer` is what it shows. That began at `layer_since`, in seconds since 1970.
    """

    name: str
    chip: str
    output: str
    leds: int
    universes: list[int]
    state: ChainState
    layer: Layer
    layer_since: int
    layer_age_s: float
    on_loss: LossAction
    fps: float
    top_fps: float
    frames: int
    frames_replaced: int
    current_ma: int
    max_current_ma: int | None
    supply: str | None
    limited: bool
    is_lit: bool
    is_left_out_of_sequence: bool
    fault: str | None
    unsafe: bool
    failures: int
    following: bool
    partial: bool
    trouble: TroubleStatus | None


class SupplyStatus(TypedDict):
    """A power supply's limit and its estimated load."""

    name: str
    max_current_ma: int
    current_ma: int


class OutputFields(TypedDict):
    """What is being sent. `healthy` is about the outputs alone."""

    healthy: bool
    following: bool
    chains: list[ChainStatus]
    supplies: list[SupplyStatus]


class OverrideStatus(TypedDict):
    """The test pattern or blackout that is in force. With no `chain`, it covers all."""

    pattern: str
    chain: str | None
    seconds_left: int | None


class BlackoutStatus(TypedDict):
    """The chains that are under a Blackout, and the time until the last of them is released."""

    chains: list[str]
    seconds_left: int | None


class OverrideFields(TypedDict):
    """What overrides the console. `override` is the test if there is one, or else the Blackout."""

    override: OverrideStatus | None
    blackout: BlackoutStatus | None


class ZoneStatus(TypedDict):
    """A zone's look, or the one that it is fading to. A field is null if its chains differ."""

    name: str
    chains: list[str]
    look: str | None
    level: float | None
    kelvin: float | None
    colour: str | None
    kelvin_range: list[int]
    has_colour: bool
    fade_left_s: float


class ScheduledChange(TypedDict):
    """A change that the schedule will make. `at` is the local time, in ISO 8601."""

    at: str
    in_s: int
    look: str | None
    sequence: str | None


class ScheduleStatus(TypedDict):
    """The local time and the next changes. Neither is known until the clock has been set."""

    clock_set: bool
    time: str | None
    next: list[ScheduledChange]


class LookFields(TypedDict):
    """The zones, the names of the patch's looks, and its `fade_time` and schedule if any."""

    zones: list[ZoneStatus]
    looks: list[str]
    looks_in_force: list[str]
    has_automatic_changes: bool
    fade_time: float | None
    schedule: ScheduleStatus | None


class MachineStatus(TypedDict):
    """The Pi itself."""

    model: str | None
    addresses: list[str]
    temperature_c: float | None
    under_voltage: bool | None


class MachineFields(TypedDict):
    """The Pi, whether its boot files suit the patch, and whether the bridge can reboot it."""

    machine: MachineStatus
    needs_boot_changes: bool
    can_reboot: bool


class SystemStatus(TypedDict):
    """Whether the bridge has an owner, and the time that is left to keep a change of network."""

    is_unowned: bool
    can_claim: bool
    network_confirm_within_s: int | None
    network_was_undone: bool


class SystemFields(TypedDict):
    """What the root helper knows. It is null if there is none."""

    system: SystemStatus | None


class LoadStatus(TypedDict):
    """How well the processor keeps up. `headroom` is the share of one core that is left."""

    headroom: float | None
    missed_scans: int
    kernels: Literal["c", "python"]


class LoadFields(TypedDict):
    """The processor's load."""

    load: LoadStatus


class XlightsFields(TypedDict):
    """The last upload from xLights."""

    xlights_upload: UploadReport | None


class RefusedComputer(TypedDict):
    """A computer from which xLights was refused."""

    address: str
    age_s: int


class ComputerFields(TypedDict):
    """The computers from which xLights was lately refused, the latest first."""

    xlights_refused: list[RefusedComputer]


class RemoteFields(TypedDict):
    """Where MultiSync is heard, and with `fpp_remote` on, what the player is doing."""

    multisync_port: int | None
    fpp_remote: RemoteStatus | None


class CheckFields(TypedDict):
    """The chain that the guided check is lighting."""

    checking: str | None


class EventFields(TypedDict):
    """What has happened lately, newest first."""

    events: list[RecentEvent]


class WebFields(TypedDict):
    """Whether the page may change anything, which it can only if there is a token."""

    control: bool


class ServiceFields(WebFields):
    """The bridge as a whole. `hints` includes `faults`."""

    name: str
    version: str
    uptime_s: float
    faults: list[str]
    hints: list[str]
    warnings: list[str]


class Status(
    ServiceFields,
    PatchFields,
    InputFields,
    OutputFields,
    OverrideFields,
    LookFields,
    MachineFields,
    SystemFields,
    LoadFields,
    XlightsFields,
    ComputerFields,
    RemoteFields,
    CheckFields,
    EventFields,
    SequencesStatus,
):
    """The state of a running bridge."""
