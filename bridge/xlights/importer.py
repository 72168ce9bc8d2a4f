"""A show folder as chains of segments, for one controller."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..chips import CHIPS, Chip
from ..errors import UsageError, quoted
from .models import read_models
from .networks import PROTOCOLS, Controller, Networks
from .ports import NO_PORT, String, strings_by_port
from .segments import Keys, port_segments
from .showfiles import NETWORKS, ShowFiles, attribute

DEFAULT_CHIP, DEFAULT_RGBW_CHIP = "sk6812-mini-e", "sk6812-rgbw"


class ControllerNeeded(UsageError):
    def __init__(self, message: str, names: list[str]) -> None:
        super().__init__(message)
        self.names = names


@dataclass(frozen=True)
class PixelPort:
    number: int
    chip: Chip
    segments: list[Keys]

    @property
    def name(self) -> str:
        return "no port" if self.number == NO_PORT else f"port {self.number}"


@dataclass(frozen=True)
class Imported:
    controller: Controller
    # The ports that were asked for, or None for all.
    choice: list[int] | None
    ports: list[PixelPort]
    sync_universe: int
    notes: list[str]


def import_show(
    files: ShowFiles,
    controller_name: str | None,
    choice: list[int] | None,
    chip: Chip | None,
    chips_in_use: Mapping[int, Chip] | None = None,
) -> Imported:
    """`chips_in_use` gives the chips of ports that a patch already has."""
    networks = Networks(files.networks)
    models = read_models(files.layout, networks)
    controller = _choose(networks, controller_name)
    notes: list[str] = []
    if attribute(controller.element, "ActiveState") == "Inactive":
        notes.append(f"{quoted(controller.name)} is inactive in xLights, which sends it nothing")
    strings = strings_by_port(models, controller, networks, notes)
    used = ", ".join(map(str, strings)) or "none"
    ports = []
    for number, on_port in strings.items():
        if choice is None or number in choice:
            own = (chips_in_use or {}).get(number) or chip or _default_chip(number, on_port, notes)
            if segments := port_segments(on_port, controller, own, notes):
                ports.append(PixelPort(number, own, segments))
    if not ports:
        reason = f"nothing can be imported for {quoted(controller.name)}; ports in use: {used}"
        raise UsageError("\n".join([*notes, reason]))
    if ports[-1].number == NO_PORT:
        names = ", ".join(quoted(segment["name"]) for segment in ports[-1].segments)
        notes.append(f"these have no port, and are placed on one chain in channel order: {names}")
    if (
        choice
        and len(unused := [str(n) for n in choice if n not in strings]) < len(choice)
        and unused
    ):
        notes.append(f"no model is on port {', '.join(unused)}")
    sync_universe = networks.sync_universe if controller.protocol == "E131" else 0
    return Imported(controller, choice, ports, sync_universe, list(dict.fromkeys(notes)))


def _default_chip(port: int, strings: list[String], notes: list[str]) -> Chip:
    if all(string.model.width == 4 for string in strings):
        notes.append(f"port {port} has only RGBW models, so its chip is {DEFAULT_RGBW_CHIP}")
        return CHIPS[DEFAULT_RGBW_CHIP]
    return CHIPS[DEFAULT_CHIP]


def _choose(networks: Networks, name: str | None) -> Controller:
    usable = [controller for controller in networks.controllers if controller.protocol in PROTOCOLS]
    if not usable:
        raise UsageError(f"{NETWORKS} has no E1.31, Art-Net or DDP controller; add one in xLights")
    chosen = usable
    if name is not None:
        chosen = [c for c in usable if c.name == name] or [
            c for c in usable if name.lower() in (c.name.lower(), c.address.lower())
        ]
    if len(chosen) == 1:
        return chosen[0]
    problem = (
        "there are several controllers" if chosen else f"there is no controller {quoted(name)}"
    )
    listing = [f"  {c.name} ({c.protocol}, {c.address})" for c in usable]
    message = "\n".join([f"{problem}; choose one with --controller:", *listing])
    raise ControllerNeeded(message, [controller.name for controller in usable])
