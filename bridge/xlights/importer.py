"""Reads one controller of a show folder as pixel ports, each with its chip and segments."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..base.errors import UsageError, listed, quoted, spans
from ..leds.chips import Chip
from .imported_segment import ImportedSegment
from .models import resolve_models
from .networks import PROTOCOLS, Controller, Networks
from .notes import Notes
from .portchips import ChipChoice
from .ports import NO_PORT, PixelString, strings_by_port
from .segments import port_segments
from .show_reader import ShowFiles
from .showfiles import NETWORKS, attribute


class ControllerNeeded(UsageError):
    """The user must choose one of the show's controllers, which `names` lists."""

    def __init__(self, message: str, names: list[str]) -> None:
        super().__init__(message)
        self.names = names


@dataclass(frozen=True)
class PixelPort:
    """One pixel port of the controller. It becomes one chain of the patch."""

    number: int
    chip: Chip
    segments: list[ImportedSegment]
    # Neither the user nor xLights named the chip, so it is the default.
    chip_is_guessed: bool = False

    @property
    def name(self) -> str:
        return "no port" if self.number == NO_PORT else f"port {self.number}"


@dataclass(frozen=True)
class ImportedShow:
    """What xLights has for one controller, read from a show folder or from an upload."""

    controller: Controller
    # The ports that were asked for, or None for all.
    selected_ports: list[int] | None
    ports: list[PixelPort]
    notes: Notes
    sync_universe: int = 0
    # Ports that could not be read, or that an upload says nothing about. Their chains stay.
    untouched_ports: set[int] = field(default_factory=set)

    @property
    def first_channel(self) -> int:
        """The lowest absolute channel that any segment reads."""
        return min((segment.start for port in self.ports for segment in port.segments), default=1)

    @property
    def show_channel(self) -> int | None:
        """The absolute channel that is DDP channel 1, or None if DDP's channels are absolute."""
        output = self.controller.outputs[0]
        is_renumbered = output.protocol == "DDP" and not output.keeps_channel_numbers
        return output.first if is_renumbered and output.first > 1 else None


def import_show(
    files: ShowFiles,
    controller_name: str | None,
    selected_ports: list[int] | None,
    chips: ChipChoice,
) -> ImportedShow:
    """Import one controller. `controller_name` may be None if the show has only one."""
    networks, notes = Networks(files.networks), Notes()
    models = resolve_models(files.models, networks, notes)
    controller = _choose_controller(networks, controller_name)
    if attribute(controller.element, "ActiveState") == "Inactive":
        notes.model(controller.name, "is inactive in xLights, which sends it nothing")
    strings = strings_by_port(models, controller, networks, notes)
    ports = pixel_ports(strings, controller, selected_ports, chips, notes)
    if not ports:
        ports_in_use = ", ".join(map(str, strings)) or "none"
        reason = (
            f"nothing can be imported for {quoted(controller.name)}; ports in use: {ports_in_use}"
        )
        raise UsageError("\n".join([*notes, reason]))
    if ports[-1].number == NO_PORT:
        names = listed([quoted(segment.name) for segment in ports[-1].segments], most=8)
        notes.add(f"these have no port, and are placed on one chain in channel order: {names}")
    if selected_ports is not None:
        _note_selected_ports(set(selected_ports), set(strings), controller, notes)
    sync_universe = networks.sync_universe if controller.protocol == "E131" else 0
    return ImportedShow(controller, selected_ports, ports, notes, sync_universe)


def pixel_ports(
    strings: Mapping[int, list[PixelString]],
    controller: Controller,
    selected_ports: list[int] | None,
    chips: ChipChoice,
    notes: Notes,
) -> list[PixelPort]:
    """Give each selected port its chip and segments. A port that gets none is left out."""
    ports = []
    for number, port_strings in strings.items():
        if (selected_ports is None or number in selected_ports) and (
            chosen := chips.for_port(number, port_strings, notes)
        ):
            chip, chip_is_guessed = chosen
            if segments := port_segments(number, port_strings, controller, chip, notes):
                ports.append(PixelPort(number, chip, segments, chip_is_guessed))
    return ports


def _note_selected_ports(
    selected_ports: set[int], ports_in_use: set[int], controller: Controller, notes: Notes
) -> None:
    """Note the selected ports that have no model, and the other ports that would get no data."""
    if selected_ports - ports_in_use:
        notes.add(f"no model is on port {spans(selected_ports - ports_in_use)}")
    if (
        unselected := ports_in_use - selected_ports - {NO_PORT}
    ) and controller.address != "MULTICAST":
        notes.add(
            f"xLights sends all of {quoted(controller.name)} to one address, so another Pi would "
            f"get nothing for port {spans(unselected)}; add a controller for each Pi in xLights, "
            "or use E1.31 multicast"
        )


def _usable_controllers(networks: Networks) -> list[Controller]:
    return [each for each in networks.controllers if each.protocol in PROTOCOLS]


def _choose_controller(networks: Networks, name: str | None) -> Controller:
    """Find a controller by its exact name, or else by its name or address in any letter case."""
    usable = _usable_controllers(networks)
    if not usable:
        raise UsageError(f"{NETWORKS} has no E1.31, Art-Net or DDP controller; add one in xLights")
    matches = usable
    if name is not None:
        matches = [c for c in usable if c.name == name] or [
            c for c in usable if name.lower() in (c.name.lower(), c.address.lower())
        ]
    if len(matches) == 1:
        return matches[0]
    problem = (
        "there are several controllers" if matches else f"there is no controller {quoted(name)}"
    )
    listing = [f"  {c.name} ({c.protocol}, {c.address})" for c in usable]
    message = "\n".join([f"{problem}; choose one with --controller:", *listing])
    raise ControllerNeeded(message, [controller.name for controller in usable])


def controller_names(files: ShowFiles) -> list[str]:
    """Return the controllers that can be imported."""
    return [each.name for each in _usable_controllers(Networks(files.networks))]
