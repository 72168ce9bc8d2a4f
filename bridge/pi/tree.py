"""Reads the live device tree, which shows the settings at boot even if config.txt has changed."""

import os
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

HEADER_PINS = range(28)
# Properties that give a device GPIOs: a controller's phandle, a pin and flags for each.
_GPIO_LISTS = ("gpios", "gpio", "cs-gpios", "leds-gpios")
_MAX_DEPTH = 12


@dataclass(frozen=True, eq=False)
class Node:
    """A device tree node, with the raw bytes of its properties."""

    path: str
    properties: dict[str, bytes]

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def is_enabled(self) -> bool:
        return self.text("status") in ("", "ok", "okay")

    def text(self, name: str) -> str:
        """Return a property as a string, or "" if it is missing."""
        return self.properties.get(name, b"").rstrip(b"\0").decode(errors="replace")

    def cells(self, name: str) -> tuple[int, ...]:
        """Return a property as 32-bit numbers, or () if it is missing."""
        raw = self.properties.get(name, b"")
        return struct.unpack_from(f">{len(raw) // 4}I", raw)


class Tree:
    """All the nodes of a device tree, by path."""

    def __init__(self, folder: Path) -> None:
        self.nodes = {node.path: node for node in _walk(str(folder), "")}

    def labelled(self, label: str) -> Node | None:
        """Return the node that has this label or alias."""
        for index in ("/__symbols__", "/aliases"):
            if index in self.nodes and (path := self.nodes[index].text(label)):
                return self.nodes.get(path)
        return None

    def enabled(self) -> list[Node]:
        """Return the nodes that are enabled and have no disabled ancestor."""
        disabled = tuple(f"{node.path}/" for node in self.nodes.values() if not node.is_enabled)
        return [node for node in self.nodes.values() if not f"{node.path}/".startswith(disabled)]

    def pin_users(self) -> dict[int, list[Node]]:
        """Return the enabled devices that use each GPIO of the header."""
        if (gpio := self.labelled("gpio")) is None:
            return {}
        groups = {node.cells("phandle"): node for node in self._subtree(gpio)}
        users: dict[int, list[Node]] = {}
        for node in self.enabled():
            node_groups = (groups.get((phandle,)) for phandle in node.cells("pinctrl-0"))
            pins = {pin for group in node_groups if group for pin in self._pins_of(group)}
            for cells in map(node.cells, _GPIO_LISTS):
                pairs = zip(cells[0::3], cells[1::3], strict=False)
                pins |= {pin for phandle, pin in pairs if (phandle,) == gpio.cells("phandle")}
            for pin in pins.intersection(HEADER_PINS):
                users.setdefault(pin, []).append(node)
        return users

    def _subtree(self, top: Node) -> list[Node]:
        return [node for node in self.nodes.values() if f"{node.path}/".startswith(f"{top.path}/")]

    def _pins_of(self, group: Node) -> Iterator[int]:
        for node in self._subtree(group):
            yield from node.cells("brcm,pins")
            yield from map(int, re.findall(r"gpio(\d+)", node.text("pins")))


def _walk(folder: str, path: str) -> Iterator[Node]:
    try:
        entries = sorted(os.scandir(f"{folder}{path}/"), key=lambda entry: entry.name)
    except OSError:
        return
    properties = {}
    for entry in entries:
        if entry.is_dir(follow_symlinks=False):
            if path.count("/") < _MAX_DEPTH:
                yield from _walk(folder, f"{path}/{entry.name}")
            continue
        try:
            with open(entry.path, "rb", buffering=0) as file:
                properties[entry.name] = file.read(4096)
        except OSError:
            continue
    yield Node(path, properties)
