"""xlights_networks.xml: controllers, their outputs, and the absolute channels that they cover."""

from dataclasses import dataclass, field
from functools import cached_property
from xml.etree.ElementTree import Element

from ..base.errors import UsageError
from .showfiles import NETWORKS, Unreadable, attribute, integer

PROTOCOLS = ("E131", "ArtNet", "DDP")
MAX_OUTPUTS = 100_000


@dataclass(frozen=True)
class ShowOutput:
    protocol: str
    address: str
    universe: int
    # The absolute channel of its first channel, from 1.
    first: int
    size: int
    keeps_channel_numbers: bool

    @property
    def end(self) -> int:
        return self.first + self.size


@dataclass(eq=False)
class Controller:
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
        """Its absolute channels. Those of an old file's controller may have others between."""
        runs: list[range] = []
        for output in self.outputs:
            joins = runs and runs[-1].stop == output.first
            runs.append(range(runs.pop().start if joins else output.first, output.end))
        return runs

    def overlap(self, first: int, channels: int = 1) -> range:
        """The first run of these channels that it is sent."""
        overlaps = (
            range(max(first, r.start), min(first + channels, r.stop)) for r in self.channel_ranges
        )
        return next(filter(None, overlaps), range(0))


class Networks:
    def __init__(self, root: Element) -> None:
        self.outputs: list[ShowOutput] = []
        # Where each `network` element starts, by number and by description, for old start channels.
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
        """Old files have no controllers: outputs to one address by one protocol make one."""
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
        protocol = attribute(network, "NetworkType")
        has_universes = protocol in ("E131", "ArtNet")
        # A start channel may name a DDP output by its id, which is kept in the same place.
        universe = integer(network, "BaudRate", default=1) if protocol in PROTOCOLS else -1
        count = integer(network, "NumUniverses", default=1) if has_universes else 1
        if len(self.outputs) + count > MAX_OUTPUTS:
            raise Unreadable(f"it goes past the limit of {MAX_OUTPUTS} outputs")
        first = self.outputs[-1].end if self.outputs else 1
        self.start_by_number.append(first)
        self.start_by_description.setdefault(attribute(network, "Description"), first)
        size, keeps_channel_numbers = (
            integer(network, "MaxChannels"),
            attribute(network, "KeepChannelNumbers") == "1",
        )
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
