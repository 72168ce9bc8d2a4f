"""Every command that a running bridge takes, with its result.

To add one, define it here, give a component a method for it with `@handles`, and list its route in
`web/api.py`. Its docstring becomes the route's summary in the API's description.
"""

from collections.abc import AsyncIterable
from ipaddress import IPv6Address, ip_address
from pathlib import Path
from typing import Annotated, Any, Literal, NotRequired

from pydantic import AfterValidator, BeforeValidator, Field, SkipValidation
from typing_extensions import TypedDict

from ..base.errors import quoted, suggest
from ..base.values import Name, colour
from ..config.schema import MAX_CHAIN_LEDS
from ..editing.draft_types import Draft
from ..editing.history import KeptVersion
from ..editing.patch_file import PatchVersion
from ..editing.spool import Spool
from ..editing.upload_queue import DocumentKind
from ..patch.sheet import Sheet
from ..pipeline.guided_check import Stage
from ..pipeline.patterns import PATTERNS
from ..sequences.library import file_name
from ..sequences.recording import MAX_SECONDS
from ..sequences.status import SequenceListing, SequencesStatus
from .command import Command, EncodedJson, ReadCommand
from .overview.types import Overview
from .preview import ChainPreview
from .status import Status, ZoneStatus

LONGEST_OVERRIDE = 3600.0


def _between(lowest: float, highest: float) -> Any:
    wanted = f"a number from {lowest:g} to {highest:.10g}"
    return Field(ge=lowest, le=highest, description=wanted)


def _above_zero(highest: float) -> Any:
    return Field(gt=0, le=highest, description=f"a number above 0, up to {highest:g}")


def _known_pattern(pattern: str) -> str:
    if pattern not in PATTERNS:
        raise ValueError(f"unknown pattern {quoted(pattern)}; {suggest(pattern, PATTERNS)}")
    return pattern


def _computer_address(typed: str) -> str:
    try:
        address = ip_address(typed.strip())
    except ValueError:
        raise ValueError(f"{quoted(typed)} is not an address; give one such as 10.0.0.5") from None
    return str((isinstance(address, IPv6Address) and address.ipv4_mapped) or address)


Pattern = Annotated[
    str,
    AfterValidator(_known_pattern),
    Field(description=f"one of: {', '.join(PATTERNS)}", json_schema_extra={"enum": [*PATTERNS]}),
]
FadeSeconds = Annotated[float, _between(0, 3600)]
ColourField = Annotated[
    tuple[int, ...], BeforeValidator(colour, json_schema_input_type=str | list[int])
]
ComputerAddress = Annotated[str, AfterValidator(_computer_address), Field(description="an address")]
StoredName = Annotated[str, BeforeValidator(file_name), Field(description="a sequence's name")]


class Done(TypedDict):
    """The command was carried out."""

    ok: Literal[True]


# Status


class Health(TypedDict):
    """Whether a patch is running, and whether all of its outputs work."""

    has_chains: bool
    healthy: bool


class MergedLevels(TypedDict):
    """A universe's 512 merged levels."""

    universe: int
    levels: list[int]


class GetStatus(ReadCommand[Status]):
    """Read the state of the bridge."""


class GetOverview(ReadCommand[Overview]):
    """Read the state of the bridge as the page shows it."""


class GetHealth(ReadCommand[Health]):
    """Ask whether a patch is running and all of its outputs work."""


class GetLevels(ReadCommand[MergedLevels]):
    """Read a patched universe's merged levels."""

    number: int


class PreviewChains(ReadCommand[list[ChainPreview]]):
    """Read the colours that the LEDs show, on all chains or on those named."""

    chains: list[str] | None = None


# Tests and Blackout


class SetOverride(Command[Done]):
    """Show a test pattern or a blackout in place of the console."""

    pattern: Pattern
    chain: Annotated[str | None, Field(description="a chain's name")] = None
    level: Annotated[float | None, _above_zero(1)] = None
    seconds: Annotated[float | None, _above_zero(LONGEST_OVERRIDE)] = None
    pixel: Annotated[float | None, _above_zero(MAX_CHAIN_LEDS)] = None


class ReleaseOverride(Command[Done]):
    """End the test and the Blackout, or `only` one of them."""

    only: Annotated[Literal["test", "blackout"] | None, Field(description="test or blackout")] = (
        None
    )


# The guided check


class CheckAnswer(TypedDict):
    """One answer that may be given."""

    value: str
    text: str


class CheckState(TypedDict):
    """The guided check's next question, or its result, or why it has failed."""

    id: str
    chain: str
    stage: Stage
    step: int
    question: str | None
    answers: list[CheckAnswer]
    order: str | None
    pixels: int | None
    failure: str | None


class StartCheck(Command[CheckState]):
    """Begin to find a chain's colour order and length. Nothing is saved."""

    chain: Annotated[str, Field(description="a chain's name")]


class AnswerCheck(Command[CheckState]):
    """Answer the question of one step of the guided check."""

    id: str
    step: Annotated[int, Field(description="the step of the question")]
    answer: Annotated[str, Field(description="the value of an answer")]


class RenewCheck(Command[CheckState]):
    """Keep the guided check going. It ends by itself 20 s after it was last renewed or answered."""

    id: str


class EndCheck(Command[Done]):
    """End the guided check."""

    id: str


# Zones and looks


class ZoneDone(Done):
    """The zone has been changed, and this is its state."""

    zone: ZoneStatus


class ApplyLook(Command[Done]):
    """Fade to one of the patch's looks. It stops any sequence on the look's zones."""

    name: Annotated[str, Field(description="a look's name")]
    fade_s: FadeSeconds = 0.0


class SetZone(Command[ZoneDone]):
    """Change a zone's level, white or colour. It stops any sequence on the zone."""

    name: str
    level: Annotated[float | None, _between(0, 1)] = None
    kelvin: Annotated[float | None, _between(1000, 15000)] = None
    colour: ColourField | None = None
    fade_s: FadeSeconds = 0.0


class ReleaseZone(Command[Done]):
    """Clear a zone's look, and give it back to the schedule and the start-up sequence."""

    name: str


class SaveLook(Command[Done]):
    """Save what the zones show now as a look in the patch."""

    name: Annotated[Name, Field(description="a name for the look")]
    zones: Annotated[list[str] | None, Field(description="a list of zones' names")] = None
    replace: Annotated[bool, Field(description="true or false")] = False


# The patch


class Saved(Done):
    """The patch is running. With `confirm_within_s`, it is on trial and is not in the file yet."""

    etag: str
    confirm_within_s: int | None
    web_ports: list[int]


class KeptVersions(TypedDict):
    """The kept versions of the patch, newest first."""

    versions: list[KeptVersion]


class ReadPatch(ReadCommand[PatchVersion]):
    """Read the patch file."""


class ListVersions(ReadCommand[KeptVersions]):
    """List the kept versions of the patch."""


class ReadVersion(ReadCommand[PatchVersion]):
    """Read one kept version of the patch."""

    number: int


class GetSheet(ReadCommand[Sheet]):
    """Read the running patch's address sheet."""


class ReloadPatch(Command[Done]):
    """Run the patch file as it is now. If it is refused, the running patch goes on."""


class SavePatch(Command[Saved]):
    """Run a new patch and write it to the file."""

    text: str
    # The versions of the file that it may replace. "*" is any version.
    etags: list[str]
    before_reboot: bool = False


class ConfirmPatch(Command[Saved]):
    """Write the patch that is on trial to the file."""


class EditDraft(ReadCommand[EncodedJson[Draft]]):
    """Apply edits or intents to a draft of the patch, and check it. Nothing is saved."""

    request: Spool


class ImportShow(ReadCommand[EncodedJson[Draft]]):
    """Make a draft of the patch from an xLights show's two files. Nothing is saved."""

    request: Spool
    files: list[Spool]


class ApplyBootChanges(Command[Done]):
    """Apply the saved patch's boot changes, and reboot."""

    etags: list[str]


# Sequences and the master


class SequencesDone(Done, SequencesStatus):
    """The command was carried out, and this is the state of playback after it."""


class ListSequences(ReadCommand[SequenceListing]):
    """List the stored sequences."""


class FindSequence(ReadCommand[Path]):
    """Download a stored sequence."""

    name: StoredName


class UploadSequence(Command[SequencesDone]):
    """Store an FSEQ file."""

    name: StoredName
    content: SkipValidation[AsyncIterable[bytes]]
    # In bytes, or 0 if it is not known.
    size: int = 0
    replace: bool = False


class DeleteSequence(Command[SequencesDone]):
    """Delete a stored sequence."""

    name: StoredName


class PlaySequence(Command[SequencesDone]):
    """Play a sequence while no console is heard. With no name, play the standalone one."""

    name: StoredName | None = None
    loop: Annotated[bool, Field(description="true or false")] = True
    first_channel: Annotated[float | None, _between(1, 2**31)] = None


class StopSequence(Command[SequencesDone]):
    """Stop playing, even the standalone sequence."""


class SetStartupSequence(Command[SequencesDone]):
    """Save a stored sequence as the patch's standalone one, or with a null name remove that."""

    name: StoredName | None


class StartRecording(Command[SequencesDone]):
    """Record the merged input as a sequence."""

    name: StoredName
    seconds: Annotated[float | None, _between(0.1, MAX_SECONDS)] = None
    step_ms: Annotated[float | None, _between(10, 255)] = None


class FinishRecording(Command[SequencesDone]):
    """End the recording."""


class CaptureScene(Command[SequencesDone]):
    """Store the present levels as a sequence of one frame."""

    name: StoredName


class SetMaster(Command[SequencesDone]):
    """Set the bridge's own master dimmer. The level outlasts a restart."""

    level: Annotated[float, _between(0, 1)]
    is_moving: Annotated[bool, Field(description="true while a slider is dragged, or false")] = (
        False
    )


# xLights' Upload buttons and FPP Connect


class SystemInfo(TypedDict):
    """The bridge's name and version, under the keys that xLights reads."""

    HostName: str
    Platform: str
    Variant: str
    Version: str
    majorVersion: int
    minorVersion: int
    Mode: str
    uuid: str
    channelRanges: NotRequired[str]


class SparseRange(TypedDict):
    """A run of a sparse sequence's channels, from 0."""

    Start: int
    Length: int


class SequenceMeta(TypedDict):
    """A stored sequence's header, under the keys that FPP Connect reads."""

    Name: str
    Version: str
    ID: str
    StepTime: int
    NumFrames: int
    MaxChannel: int
    ChannelCount: int
    Ranges: NotRequired[list[SparseRange]]
    CompressionType: int
    CompressionTypeString: str


class AllowedComputers(TypedDict):
    """The addresses that may use xLights' routes with no password."""

    allowed: list[str]


class GetSystemInfo(ReadCommand[SystemInfo]):
    """Tell xLights what this controller is."""


class GetXlightsOutputs(ReadCommand[EncodedJson[dict[str, Any]]]):
    """Read the patch's outputs as an xLights document."""


class UploadFromXlights(Command[Done]):
    """Update the patch from xLights' outputs or inputs."""

    kind: DocumentKind
    document: bytes


class UploadUndrivenOutputs(Command[Done]):
    """Accept an empty list of outputs that the bridge cannot drive, and refuse any other."""

    what: str
    document: bytes


class GetSequenceMeta(ReadCommand[SequenceMeta]):
    """Describe a stored sequence, so that FPP Connect need not send it again."""

    name: StoredName


class UploadPiece(Command[Done]):
    """Take one piece of a sequence from FPP Connect. The last piece stores the file."""

    folder: str
    name: str
    offset: Annotated[int, _between(0, 2**40)]
    length: Annotated[int, _between(0, 2**40)]
    content: SkipValidation[AsyncIterable[bytes]]


class ListAllowedComputers(ReadCommand[AllowedComputers]):
    """List the computers that may use xLights' routes with no password."""


class AllowComputer(Command[AllowedComputers]):
    """Let the computer at an address use xLights' routes with no password."""

    address: ComputerAddress


class WithdrawComputer(Command[AllowedComputers]):
    """Stop allowing the computer at an address, or dismiss its refusal."""

    address: ComputerAddress


class IsComputerAllowed(ReadCommand[bool]):
    """Ask whether the computer at an address may use xLights' routes with no password."""

    address: ComputerAddress


class NoteXlightsRequest(Command[Done]):
    """Note that a computer was refused xLights' routes, or has now given the password."""

    address: ComputerAddress
    is_refused: bool
