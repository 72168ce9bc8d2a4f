"""A show folder as chains of segments, for one controller."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..base.errors import UsageError, listed, quoted, spans
from ..leds.chips import Chip
from .models import read_models
from .networks import PROTOCOLS, Controller, Networks
from .notes import Notes
from .portchips import ChipChoice
from .ports import NO_PORT, String, strings_by_port
from .segments import Piece, port_pieces
from .showfiles import NETWORKS, ShowFiles, attribute


class ControllerNeeded(UsageError):
    def __init__(self, message: str, names: list[str]) -> None:
        super().__init__(message)
        self.names = names


@dataclass(frozen=True)
class PixelPort:
    number: int
    chip: Chip
    pieces: list[Piece]
    # Nobody has named the chip.
    guessed: bool = False

    @property
    def name(self) -> str:
        return "no port" if self.number == NO_PORT else f"port {self.number}"


@dataclass(frozen=True)
class Imported:
    controller: Controller
    # The ports that were asked for, or None for all.
    choice: list[int] | None
    ports: list[PixelPort]
    notes: Notes
    sync_universe: int = 0
    # Ports that cannot be read. Their chains stay as they are.
    unread: set[int] = field(default_factory=set)

    @property
    def first_channel(self) -> int:
        return min((piece.start for port in self.ports for piece in port.pieces), default=1)


def import_show(
    files: ShowFiles, controller_name: str | None, choice: list[int] | None, chips: ChipChoice
) -> Imported:
    networks, notes = Networks(files.networks), Notes()
    models = read_models(files.layout, networks, notes)
    controller = _choose(networks, controller_name)
    if attribute(controller.element, "ActiveState") == "Inactive":
        notes.model(controller.name, "is inactive in xLights, which sends it nothing")
    strings = strings_by_port(models, controller, networks, notes)
    ports = pixel_ports(strings, controller, choice, chips, notes)
    if not ports:
        used = ", ".join(map(str, strings)) or "none"
        reason = f"nothing can be imported for {quoted(controller.name)}; ports in use: {used}"
        raise UsageError("\n".join([*notes, reason]))
    if ports[-1].number == NO_PORT:
        names = listed([quoted(piece.name) for piece in ports[-1].pieces], most=8)
        notes.add(f"these have no port, and are placed on one chain in channel order: {names}")
    if choice is not None:
        _note_choice(set(choice), set(strings), controller, notes)
    sync_universe = networks.sync_universe if controller.protocol == "E131" else 0
    return Imported(controller, choice, ports, notes, sync_universe)


def pixel_ports(
    strings: Mapping[int, list[String]],
    controller: Controller,
    choice: list[int] | None,
    chips: ChipChoice,
    notes: Notes,
) -> list[PixelPort]:
    ports = []
    for number, on_port in strings.items():
        if (choice is None or number in choice) and (found := chips.of(number, on_port, notes)):
            chip, guessed = found
            if pieces := port_pieces(on_port, controller, chip, notes):
                ports.append(PixelPort(number, chip, pieces, guessed))
    return ports


def _note_choice(choice: set[int], used: set[int], controller: Controller, notes: Notes) -> None:
    if choice - used:
        notes.add(f"no model is on port {spans(choice - used)}")
    if (rest := used - choice - {NO_PORT}) and controller.address != "MULTICAST":
        notes.add(
            f"xLights sends all of {quoted(controller.name)} to one address, so another Pi would "
            f"get nothing for port {spans(rest)}; add a controller for each Pi in xLights, or use "
            "E1.31 multicast"
        )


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
