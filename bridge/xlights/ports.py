"""What hangs on each of a controller's ports, in wire order."""

import re
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from ..base.errors import quoted
from .models import Model
from .networks import Controller, Networks
from .notes import Notes
from .showfiles import Unreadable, attribute, integer

NO_PORT = 0
_PARKED = "No Controller"
_REMOTE_PORTS = 4

# Their port numbers count other connectors than the pixel ports.
_NOT_PIXELS = re.compile(
    r"dmx(512|-open|-pro)?|opendmx|lor|renard|genericserial|pixelnet.*|pwm|.* matrix.*", re.I
)


@dataclass(eq=False)
class String:
    """A run of pixels on one port. One with a problem is kept so that its LEDs can be skipped."""

    name: str
    model: Model
    start: int | None
    nodes: int | None
    remote: int = 0

    @property
    def channels(self) -> range:
        """Empty where they are not known."""
        if self.start and self.nodes:
            return range(self.start, self.start + self.nodes * self.model.step)
        return range(self.start or 0, (self.model.last or -1) + 1 if self.start else 0)


def strings_by_port(
    models: list[Model], controller: Controller, networks: Networks, notes: Notes
) -> dict[int, list[String]]:
    ports: dict[int, list[String]] = {}
    for model in models:
        if _is_on(model, controller, networks, notes):
            try:
                for port, string in _strings(model, controller, notes):
                    ports.setdefault(port, []).append(string)
            except Unreadable as error:
                notes.left_out(model.name, model.problem or str(error))
    wired = [string for port in ports if port != NO_PORT for string in ports[port]]
    if loose := [each for each in ports.pop(NO_PORT, []) if not _is_redrawn(each, wired, notes)]:
        ports[NO_PORT] = loose
    return {
        port: _in_wire_order(_without_overlaps(ports[port], notes), notes)
        for port in sorted(ports, key=port_order)
    }


def port_order(port: int) -> tuple[bool, int]:
    return port == NO_PORT, port


def _is_on(model: Model, controller: Controller, networks: Networks, notes: Notes) -> bool:
    """xLights goes by channels. Where those are not known, only the controller's name can say."""
    named = attribute(model.element, "Controller")
    here = _touches(model, controller)
    if named == _PARKED and not (here and attribute(model.connection, "Port").strip("0")):
        notes.model(model.name, "is set to No Controller, and is left out")
    elif here:
        return True
    elif model.starts:
        if not any(_touches(model, each) for each in networks.controllers):
            notes.left_out(model.name, "its start channel is past every controller's channels")
    elif named == controller.name or len(networks.controllers) == 1:
        return True
    elif all(named != each.name for each in networks.controllers):
        notes.left_out(model.name, model.problem or "its channels are not known")
    return False


def _touches(model: Model, controller: Controller) -> bool:
    if not (model.shape and model.width and model.starts):
        return any(map(controller.share_of, model.starts))
    strings = zip(model.starts, model.shape.strings, strict=True)
    return any(controller.share_of(start, max(1, n) * model.width) for start, (_, n) in strings)


def _strings(model: Model, controller: Controller, notes: Notes) -> list[tuple[int, String]]:
    connection = model.connection
    protocol, port = attribute(connection, "Protocol"), integer(connection, "Port")
    if _NOT_PIXELS.fullmatch(protocol):
        raise Unreadable(f"it is on a {quoted(protocol)} port, not a pixel port")
    if port == NO_PORT and attribute(model.element, "DisplayAs") in ("Image", "Label"):
        return []
    if port == NO_PORT and model.problem:
        raise Unreadable(model.problem)
    if integer(connection, "SmartRemote"):
        notes.model(model.name, "is on a smart remote; a port's remotes become one chain")
    runs, strings = _runs(model, port, notes), []
    for index, (start, nodes) in enumerate(runs):
        name = f"{model.name} string {index + 1}" if len(runs) > 1 else model.name
        own, remote = _plug(connection, port, index)
        if len(runs) == 1 or not start or controller.share_of(start, (nodes or 1) * model.step):
            strings.append((own, String(name, model, start, nodes, remote)))
        else:
            notes.model(name, "is not on this controller")
    return strings


def _runs(model: Model, port: int, notes: Notes) -> list[tuple[int | None, int | None]]:
    """The start channel and nodes of each string that has a connector of its own."""
    if (shape := model.shape) is None:
        return [(next(iter(model.starts), None), None)]
    if shape.unnumbered:
        notes.model(
            model.name,
            "has no node 1, so xLights renders it later than the channels that it gives the "
            "port; number its nodes from 1",
        )
    counts = [nodes for _, nodes in shape.strings]
    joined = 1 if port == NO_PORT else max(1, integer(model.connection, "ts"))
    if shape.one_port or len(counts) < 2 * joined:
        joined = max(1, len(counts))
    elif len(counts) % joined:
        notes.model(model.name, "has strings left over by its Ts, which xLights gives no port")
    runs: list[tuple[int | None, int | None]] = []
    for at in range(0, len(counts) - joined + 1, joined):
        starts, nodes = model.starts[at : at + joined], counts[at : at + joined]
        if starts and joined == len(counts):
            # A model on one connector is sent all from its first channel to its last.
            end = max(s + n * model.step for s, n in zip(starts, nodes, strict=True))
            runs.append((min(starts), (end - min(starts)) // model.step))
        else:
            runs.append((next(iter(starts), None), sum(nodes)))
    return runs


def _plug(connection: Element, port: int, index: int) -> tuple[int, int]:
    """The port and smart remote of a model's nth string."""
    remote = integer(connection, "SmartRemote")
    if port == NO_PORT or not remote:
        return port and port + index, remote
    cascade = max(1, integer(connection, "SRMaxCascade"))
    if attribute(connection, "SRCascadeOnPort") == "TRUE":
        return port + index // cascade, remote + index % cascade
    # The strings fill each remote's four ports, then the next remote, then the next four ports.
    bank, first = divmod(port - 1, _REMOTE_PORTS)
    filled, place = divmod(first + index, _REMOTE_PORTS)
    return (bank + filled // cascade) * _REMOTE_PORTS + place + 1, remote + filled % cascade


def _is_redrawn(string: String, wired: list[String], notes: Notes) -> bool:
    """Whether a string with no port only draws again what the ports have."""
    reached = string.channels.start
    for other in sorted((each.channels for each in wired), key=lambda each: each.start):
        reached = other.stop if reached in other else reached
    if redrawn := bool(string.channels) and reached >= string.channels.stop:
        notes.left_out(string.model.name, "it has no port, and other models have its channels")
    return redrawn


def _without_overlaps(strings: list[String], notes: Notes) -> list[String]:
    """As in xLights, of two that share channels the contained one goes, or else the later."""
    kept: dict[int, String] = {}
    gone = set()
    sized = (string for string in strings if string.channels)
    for string in sorted(sized, key=lambda each: (each.channels.start, -each.channels.stop)):
        if (other := kept.get(string.remote)) and string.channels.start < other.channels.stop:
            notes.left_out(string.name, f"it overlaps {quoted(other.name)} on their port")
            gone.add(string)
        else:
            kept[string.remote] = string
    return [string for string in strings if string not in gone]


def _in_wire_order(strings: list[String], notes: Notes) -> list[String]:
    """By channel. A string with no known channel goes where xLights chains it, or by file order."""
    placed = sorted((s for s in strings if s.start), key=lambda s: (s.remote, s.start))
    for index, string in enumerate(strings):
        if string.start:
            continue
        names = [each.model.name for each in placed]
        followers = [
            i for i, each in enumerate(placed) if _follows(each.model) == string.model.name
        ]
        if (leader := _follows(string.model)) in names:
            place = len(names) - names[::-1].index(leader)
        elif followers:
            place = followers[0]
        else:
            place = placed.index(strings[index - 1]) + 1 if index else 0
            if len(strings) > 1:
                notes.model(string.name, "has its place on the port from the file's order")
        placed.insert(place, string)
    return placed


def _follows(model: Model) -> str:
    text = attribute(model.element, "ModelChain", "StartChannel")
    return re.sub(":[0-9]+$", "", text[1:]).strip() if text.startswith(">") else ""
