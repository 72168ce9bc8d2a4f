"""Reads xlights_networks.xml: controllers, their outputs, and their absolute channels."""

from dataclasses import dataclass, field
from functools import cached_property
from xml.etree.ElementTree import Element

from ..base.errors import UsageError
from .showfiles import NETWORKS, Unreadable, attribute, integer

PROTOCOLS = ("E131", "ArtNet", "DDP")
MAX_OUTPUTS = 100_000


@dataclass(frozen=True)
class ShowOutput:
    """One output of a controller in xLights, such as one universe or a block of DDP channels."""

    protocol: str
    address: str
    universe: int
    # Its absolute start channel, counted from 1.
    first: int
    size: int
    keeps_channel_numbers: bool

    @property
    def end(self) -> int:
        """The absolute channel after its last."""
        return self.first + self.size


@dataclass(eq=False)
class Controller:
    """A controller in xLights, with its outputs in channel order."""

    name: str
    element: Element
    outputs: list[ShowOutput] = field(default_factory=list)

    @property
    def protocol(self) -> str:
        return self.outputs[0].protocol

    @property
    def address(self) -> str:
        return self.outputs[0].address

    @cached_property
    def channel_ranges(self) -> list[range]:
        """Its absolute channels.

        In an old file, other controllers' channels may lie between the ranges.
        """
        ranges: list[range] = []
        for output in self.outputs:
            if ranges and ranges[-1].stop == output.first:
                ranges[-1] = range(ranges[-1].start, output.end)
            else:
                ranges.append(range(output.first, output.end))
        return ranges

    def overlap(self, first: int, channels: int = 1) -> range:
        """Return the first unbroken part of these channels that belongs to this controller."""
        overlaps = (
            range(max(first, r.start), min(first + channels, r.stop)) for r in self.channel_ranges
        )
        return next(filter(None, overlaps), range(0))


class Networks:
    """All the controllers and outputs of a show, with channels counted in the file's order."""

    def __init__(self, root: Element) -> None:
        self.outputs: list[ShowOutput] = []
        # The absolute start channel of each `network` element. Old start channels refer to these.
        self.start_by_number: list[int] = []
        self.start_by_description: dict[str, int] = {}
        self.controllers: list[Controller] = []
        self.sync_universe = 0
        try:
            for element in root:
                self._read(element)
        except Unreadable as error:
            raise UsageError(f"{NETWORKS}: an output cannot be read: {error}; correct it") from None
        self.controllers = [controller for controller in self.controllers if controller.outputs]

    def _read(self, element: Element) -> None:
        if element.tag == "Controller":
            self.controllers.append(Controller(attribute(element, "Name", "IP"), element))
            for network in element.iterfind("network"):
                self._add_outputs(self.controllers[-1], network)
        elif element.tag == "network":
            self._add_outputs(self._legacy_controller(element), element)
        elif element.tag == "e131sync":
            self.sync_universe = integer(element, "universe")

    def _legacy_controller(self, network: Element) -> Controller:
        """Find or make the controller for an output of an old file.

        Such files list no controllers, so outputs with the same address and protocol count as one
        controller.
        """
        destination = (attribute(network, "NetworkType"), attribute(network, "ComPort"))
        for controller in self.controllers:
            if controller.outputs and (controller.protocol, controller.address) == destination:
                return controller
        name_is_taken = any(controller.name == destination[1] for controller in self.controllers)
        self.controllers.append(
            Controller(" ".join(destination) if name_is_taken else destination[1], network)
        )
        return self.controllers[-1]

    def _add_outputs(self, controller: Controller, network: Element) -> None:
        """Add the outputs of one `network` element, which may stand for several universes."""
        protocol = attribute(network, "NetworkType")
        has_universes = protocol in ("E131", "ArtNet")
        # BaudRate holds the universe number, or a DDP output's id. A start channel may name either.
        universe = integer(network, "BaudRate", default=1) if protocol in PROTOCOLS else -1
        count = integer(network, "NumUniverses", default=1) if has_universes else 1
        if len(self.outputs) + count > MAX_OUTPUTS:
            raise Unreadable(f"it goes past the limit of {MAX_OUTPUTS} outputs")
        first = self.outputs[-1].end if self.outputs else 1
        self.start_by_number.append(first)
        self.start_by_description.setdefault(attribute(network, "Description"), first)
        size = integer(network, "MaxChannels")
        keeps_channel_numbers = attribute(network, "KeepChannelNumbers") == "1"
        address = attribute(network, "ComPort") or attribute(controller.element, "IP")
        for index in range(max(count, 1)):
            output = ShowOutput(
                protocol,
                address,
                universe + index,
                first + index * size,
                size,
                keeps_channel_numbers,
            )
            self.outputs.append(output)
            controller.outputs.append(output)
