"""What hangs on each of a controller's ports, in wire order."""

import re
from dataclasses import dataclass

from ..errors import quoted
from .models import Model
from .networks import Controller, Networks
from .showfiles import Unreadable, attribute, integer

NO_PORT = 0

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
    first: bool = True
    last: bool = True


def strings_by_port(
    models: list[Model], controller: Controller, networks: Networks, notes: list[str]
) -> dict[int, list[String]]:
    ports: dict[int, list[String]] = {}
    for model in models:
        if model.starts and not any(map(controller.output_at, model.starts)):
            if not any(c.output_at(model.starts[0]) for c in networks.controllers):
                notes.append(
                    left_out(model, "its start channel is past every controller's channels")
                )
            continue
        try:
            for port, string in _strings(model, controller, len(networks.controllers), notes):
                ports.setdefault(port, []).append(string)
        except Unreadable as error:
            notes.append(left_out(model, model.problem or str(error)))
    return {port: _in_wire_order(ports[port], notes) for port in sorted(ports, key=port_order)}


def port_order(port: int) -> tuple[bool, int]:
    return port == NO_PORT, port


def left_out(model: Model, reason: str) -> str:
    return f"{quoted(model.name)} is not imported: {reason}"


def _strings(
    model: Model, controller: Controller, controllers: int, notes: list[str]
) -> list[tuple[int, String]]:
    connection = model.connection
    protocol, port = attribute(connection, "Protocol"), integer(connection, "Port")
    if _NOT_PIXELS.fullmatch(protocol):
        raise Unreadable(f"it is on a {quoted(protocol)} port, not a pixel port")
    if not model.starts:
        named = attribute(model.element, "Controller")
        if named != controller.name and controllers > 1:
            raise Unreadable("its channels are not known")
    if port == NO_PORT and model.problem:
        raise Unreadable(model.problem)
    remote = integer(connection, "SmartRemote")
    if model.shape is None:
        return [(port, String(model.name, model, next(iter(model.starts), None), None, remote))]
    runs: list[tuple[int, int | None, int]] = []
    strings_a_port = max(1, integer(connection, "ts"))
    for index, (_, nodes) in enumerate(model.shape.strings):
        own = port if model.shape.one_port or port == NO_PORT else port + index // strings_a_port
        start = model.starts[index] if model.starts else None
        if start is not None and not controller.output_at(start):
            notes.append(f"string {index + 1} of {quoted(model.name)} is not on this controller")
        elif runs and runs[-1][0] == own and port != NO_PORT and _adjoins(runs[-1], start, model):
            runs[-1] = (own, runs[-1][1], runs[-1][2] + nodes)
        else:
            runs.append((own, start, nodes))
    if remote:
        notes.append(
            f"{quoted(model.name)} is on a smart remote; a port's remotes become one chain"
        )
    return [
        (
            own,
            String(
                f"{model.name} string {index + 1}" if len(runs) > 1 else model.name,
                model,
                start,
                nodes,
                remote,
                first=index == 0 or runs[index - 1][0] != own,
                last=index == len(runs) - 1 or runs[index + 1][0] != own,
            ),
        )
        for index, (own, start, nodes) in enumerate(runs)
    ]


def _adjoins(run: tuple[int, int | None, int], start: int | None, model: Model) -> bool:
    return run[1] is None or start == run[1] + run[2] * (model.width or 0)


def _in_wire_order(strings: list[String], notes: list[str]) -> list[String]:
    """By channel. A string with no known channel goes where xLights chains it, or by file order."""
    firsts: dict[Model, int] = {}
    for string in strings:
        firsts.setdefault(string.model, string.start or 0)
    placed = sorted((s for s in strings if s.start), key=lambda s: (s.remote, firsts[s.model]))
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
                notes.append(
                    f"the place of {quoted(string.name)} on its port is taken from file order"
                )
        placed.insert(place, string)
    return placed


def _follows(model: Model) -> str:
    text = attribute(model.element, "ModelChain", "StartChannel")
    return re.sub(":[0-9]+$", "", text[1:]).strip() if text.startswith(">") else ""
