"""Works out which strings are on each port of a controller, in the order that they are wired."""

import re
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from ..base.errors import quoted
from .models import Model
from .networks import Controller, Networks
from .notes import Notes
from .showfiles import Unreadable, attribute, integer

NO_PORT = 0
_NO_CONTROLLER = "No Controller"
_REMOTE_PORTS = 4

# With these protocols, a port number means another kind of connector than a pixel port.
_NOT_PIXELS = re.compile(
    r"dmx(512|-open|-pro)?|opendmx|lor|renard|genericserial|pixelnet.*|pwm|.* matrix.*", re.I
)


@dataclass(eq=False)
class PixelString:
    """A string of pixels on one port.

    One that cannot be imported is kept too, so that the chain can skip its LEDs.
    """

    name: str
    model: Model
    start: int | None
    nodes: int | None
    # The number of its smart remote, or 0 for none.
    remote: int = 0

    @property
    def channels(self) -> range:
        """Its absolute channels. The range is empty where they are not known."""
        if self.start and self.nodes:
            return range(self.start, self.start + self.nodes * self.model.node_stride)
        return range(self.start or 0, (self.model.last_channel or -1) + 1 if self.start else 0)


def strings_by_port(
    models: list[Model], controller: Controller, networks: Networks, notes: Notes
) -> dict[int, list[PixelString]]:
    """Return each port's strings in wire order. Those with no port come last, under `NO_PORT`."""
    ports: dict[int, list[PixelString]] = {}
    for model in models:
        if _is_on_controller(model, controller, networks, notes):
            try:
                for port, string in _port_strings(model, controller, notes):
                    ports.setdefault(port, []).append(string)
            except Unreadable as error:
                notes.left_out(model.name, model.problem or str(error))
    wired = [string for port in ports if port != NO_PORT for string in ports[port]]
    if portless := [
        string for string in ports.pop(NO_PORT, []) if not _is_covered(string, wired, notes)
    ]:
        ports[NO_PORT] = portless
    return {
        port: _in_wire_order(_without_overlaps(ports[port], notes), notes)
        for port in sorted(ports, key=port_order)
    }


def port_order(port: int) -> tuple[bool, int]:
    """Return a sort key that puts `NO_PORT` after every real port."""
    return port == NO_PORT, port


def _is_on_controller(
    model: Model, controller: Controller, networks: Networks, notes: Notes
) -> bool:
    """Say whether the model belongs to this controller.

    As in xLights, its channels decide. Where they are not known, the controller's name on the model
    decides.
    """
    controller_name = attribute(model.element, "Controller")
    has_channels_here = _has_channels_on(model, controller)
    if controller_name == _NO_CONTROLLER and not (
        has_channels_here and attribute(model.connection, "Port").strip("0")
    ):
        notes.model(model.name, "is set to No Controller, and is left out")
    elif has_channels_here:
        return True
    elif model.starts:
        if not any(_has_channels_on(model, candidate) for candidate in networks.controllers):
            notes.left_out(model.name, "its start channel is past every controller's channels")
    elif controller_name == controller.name or len(networks.controllers) == 1:
        return True
    elif all(controller_name != candidate.name for candidate in networks.controllers):
        notes.left_out(model.name, model.problem or "its channels are not known")
    return False


def _has_channels_on(model: Model, controller: Controller) -> bool:
    if not (model.shape and model.channels_per_node and model.starts):
        return any(map(controller.overlap, model.starts))
    strings = zip(model.starts, model.shape.strings, strict=True)
    return any(
        controller.overlap(start, max(1, n) * model.channels_per_node) for start, (_, n) in strings
    )


def _port_strings(
    model: Model, controller: Controller, notes: Notes
) -> list[tuple[int, PixelString]]:
    """Return the model's strings on this controller, each with its port number."""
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
    runs = _connector_runs(model, port, notes)
    strings = []
    for index, (start, nodes) in enumerate(runs):
        name = f"{model.name} string {index + 1}" if len(runs) > 1 else model.name
        string_port, remote = _port_and_remote(connection, port, index)
        if (
            len(runs) == 1
            or not start
            or controller.overlap(start, (nodes or 1) * model.node_stride)
        ):
            strings.append((string_port, PixelString(name, model, start, nodes, remote)))
        else:
            notes.model(name, "is not on this controller")
    return strings


def _connector_runs(model: Model, port: int, notes: Notes) -> list[tuple[int | None, int | None]]:
    """Return the start channel and node count for each connector that the model uses."""
    if (shape := model.shape) is None:
        return [(next(iter(model.starts), None), None)]
    if shape.unnumbered:
        notes.model(
            model.name,
            "has no node 1, so xLights renders it later than the channels that it gives the "
            "port; number its nodes from 1",
        )
    counts = [nodes for _, nodes in shape.strings]
    # xLights' "Ts" setting is the number of strings that are joined onto one connector.
    per_connector = 1 if port == NO_PORT else max(1, integer(model.connection, "ts"))
    if shape.one_port or len(counts) < 2 * per_connector:
        per_connector = max(1, len(counts))
    elif len(counts) % per_connector:
        notes.model(model.name, "has strings left over by its Ts, which xLights gives no port")
    runs: list[tuple[int | None, int | None]] = []
    for first in range(0, len(counts) - per_connector + 1, per_connector):
        starts, nodes = (
            model.starts[first : first + per_connector],
            counts[first : first + per_connector],
        )
        if starts and per_connector == len(counts):
            # A model on one connector is sent every channel from its first to its last.
            end = max(s + n * model.node_stride for s, n in zip(starts, nodes, strict=True))
            runs.append((min(starts), (end - min(starts)) // model.node_stride))
        else:
            runs.append((next(iter(starts), None), sum(nodes)))
    return runs


def _port_and_remote(connection: Element, port: int, index: int) -> tuple[int, int]:
    """Return the port and smart remote of the model's string number `index`, counted from 0."""
    remote = integer(connection, "SmartRemote")
    if port == NO_PORT or not remote:
        return (NO_PORT if port == NO_PORT else port + index), remote
    cascade = max(1, integer(connection, "SRMaxCascade"))
    if attribute(connection, "SRCascadeOnPort") == "TRUE":
        return port + index // cascade, remote + index % cascade
    # The strings fill each remote's four ports, then the next remote, then the next four ports.
    bank, first = divmod(port - 1, _REMOTE_PORTS)
    filled, offset = divmod(first + index, _REMOTE_PORTS)
    return (bank + filled // cascade) * _REMOTE_PORTS + offset + 1, remote + filled % cascade


def _is_covered(string: PixelString, wired: list[PixelString], notes: Notes) -> bool:
    """Say whether strings on ports already read every channel of this string, which has no port."""
    covered_to = string.channels.start
    for channels in sorted(
        (wired_string.channels for wired_string in wired),
        key=lambda wired_string: wired_string.start,
    ):
        covered_to = channels.stop if covered_to in channels else covered_to
    if covered := bool(string.channels) and covered_to >= string.channels.stop:
        notes.left_out(string.model.name, "it has no port, and other models have its channels")
    return covered


def _without_overlaps(strings: list[PixelString], notes: Notes) -> list[PixelString]:
    """Drop strings that share channels with another on the same port and smart remote.

    As in xLights, the one that lies inside the other is dropped, or else the one that starts later.
    """
    last_on_remote: dict[int, PixelString] = {}
    dropped = set()
    sized = (string for string in strings if string.channels)
    for string in sorted(sized, key=lambda s: (s.channels.start, -s.channels.stop)):
        if (
            previous := last_on_remote.get(string.remote)
        ) and string.channels.start < previous.channels.stop:
            notes.left_out(string.name, f"it overlaps {quoted(previous.name)} on their port")
            dropped.add(string)
        else:
            last_on_remote[string.remote] = string
    return [string for string in strings if string not in dropped]


def _in_wire_order(strings: list[PixelString], notes: Notes) -> list[PixelString]:
    """Sort a port's strings by smart remote and start channel.

    A string with no known channel is placed by xLights' model chaining, or else by the file's
    order.
    """
    placed = sorted((s for s in strings if s.start), key=lambda s: (s.remote, s.start))
    for index, string in enumerate(strings):
        if string.start:
            continue
        names = [neighbour.model.name for neighbour in placed]
        followers = [
            i
            for i, neighbour in enumerate(placed)
            if _chained_after(neighbour.model) == string.model.name
        ]
        if (leader := _chained_after(string.model)) in names:
            position = len(names) - names[::-1].index(leader)
        elif followers:
            position = followers[0]
        else:
            position = placed.index(strings[index - 1]) + 1 if index else 0
            if len(strings) > 1:
                notes.model(string.name, "has its place on the port from the file's order")
        placed.insert(position, string)
    return placed


def _chained_after(model: Model) -> str:
    """Return the name of the model that this one is chained after, or an empty string."""
    text = model.chain_text
    return re.sub(":[0-9]+$", "", text[1:]).strip() if text.startswith(">") else ""
