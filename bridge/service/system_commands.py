"""The commands about the Pi itself, which the root helper carries out. It checks their values."""

from collections.abc import AsyncIterable
from typing import Annotated, Literal

from pydantic import Field, SkipValidation
from typing_extensions import TypedDict

from ..helper.links import AddressKind
from .command import Command, ReadCommand
from .commands import Done

Text = Annotated[str | None, Field(max_length=200, description="text, or null")]
Switch = Annotated[bool, Field(description="true or false")]


class SavedNetwork(TypedDict):
    """The saved network settings, with no password. A null address means DHCP."""

    name: str
    wired_address: str | None
    wired_gateway: str | None
    wired_dns: str | None
    artnet_address: bool
    wifi_ssid: str | None
    wifi_address: str | None
    wifi_gateway: str | None
    wifi_dns: str | None
    country: str | None
    hotspot: bool


class AddressInUse(TypedDict):
    """One of the bridge's addresses, with its prefix, and where it came from."""

    address: str
    kind: AddressKind
    is_wifi: bool


class UpdateFacts(TypedDict):
    """Whether the page can update the bridge, and what became of the last update."""

    has_key: bool
    is_packaged: bool
    state: Literal["idle", "installing", "installed", "rolled_back", "failed"]
    message: str | None


class SystemFacts(TypedDict):
    """The Pi's network, clock and updates. `network` is null if the system manages that itself."""

    version: str
    name: str
    network: SavedNetwork | None
    addresses: list[AddressInUse]
    has_cable: bool
    has_wifi: bool
    has_hotspot_password: bool
    networks_in_range: list[str]
    time: int
    zone: str
    time_source: Literal["network", "hand"] | None
    update: UpdateFacts
    is_verifying: bool
    verify_report: list[str]


class Claimed(TypedDict):
    """The new token, and the bridge's name on the network."""

    token: str
    name: str


class NetworkOnTrial(TypedDict):
    """Where to confirm the change. With no `hosts`, any address that still works will do."""

    hosts: list[str]
    confirm_within_s: int


class VerifySteps(TypedDict):
    """How to measure one chain's pin. It cannot begin while there are `problems`."""

    chain: str
    steps: list[str]
    problems: list[str]
    # What a reboot would have to change first, as the lines of a diff.
    boot_changes: list[str]


class GetSystem(ReadCommand[SystemFacts]):
    """Read the Pi's network, clock and state of updates."""


class ClaimBridge(Command[Claimed]):
    """Become the owner of a bridge that has none. With no `token`, one is made."""

    token: Text = None


class TryNetwork(Command[NetworkOnTrial]):
    """Try new network settings, which are undone unless confirmed. A key left out is unchanged."""

    name: Text = None
    wired_address: Text = None
    wired_gateway: Text = None
    wired_dns: Text = None
    artnet_address: Switch = True
    wifi_ssid: Text = None
    wifi_password: Text = None
    wifi_address: Text = None
    wifi_gateway: Text = None
    wifi_dns: Text = None
    country: Text = None
    hotspot: Switch = True
    hotspot_password: Text = None


class ConfirmNetwork(Command[Done]):
    """Save the network settings that are being tried. Send this to the new address."""

    local_address: str


class UndoNetwork(Command[Done]):
    """Go back to the saved network settings."""


class SetClock(Command[Done]):
    """Set the time zone, the time in seconds since 1970, or both. A time server's time stays."""

    time: Annotated[float | None, Field(description="seconds since 1970")] = None
    zone: Text = None


class SwitchPower(Command[Done]):
    """Restart the bridge's service, reboot the Pi, or shut it down."""

    action: Annotated[
        Literal["restart", "reboot", "shutdown"], Field(description="restart, reboot or shutdown")
    ]


class GetVerifySteps(ReadCommand[VerifySteps]):
    """Read how to measure a chain's data pin. The default is the first chain that has a pin."""

    chain: Text = None


class StartVerify(Command[Done]):
    """Stop the bridge, measure a chain's data pin, and start the bridge again."""

    chain: Annotated[str, Field(description="a chain's name")]


class PrepareVerify(Command[Done]):
    """Add the boot settings that measuring a pin needs, and reboot."""


class InstallUpdate(Command[Done]):
    """Install a package that the owner's key has signed. The old version returns if it fails."""

    content: SkipValidation[AsyncIterable[bytes]]
    size: int
    signature: str
