"""Keeps the right sockets open and groups joined as the patch and the links change."""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable, Collection

from universes.terms import Protocol

from ..base.errors import Fault, FaultError
from ..config.schema import Inputs
from .interfaces import Interface, LinkWatcher, list_interfaces
from .multicast import Membership, Memberships
from .ports import Endpoint, Port

_RETRY = 1.0

log = logging.getLogger(__name__)


class Listener:
    """Owns the input sockets, and calls `readable` when one has packets.

    New settings are applied in two steps: `prepare`, and then `commit` or `abort`.
    """

    def __init__(self, readable: Callable[[Port], None]) -> None:
        self._loop = asyncio.get_running_loop()
        self._readable = readable
        self.ports: dict[Endpoint, Port] = {}
        self.interfaces = list_interfaces()
        # Each is an address that is bound, or an interface.
        self.places: list[str | Interface] = []
        self.problems: list[str] = []
        # Set whenever the settings or the links may have changed.
        self.changed = asyncio.Event()
        self._inputs: Inputs | None = None
        self._universes: Collection[int] = ()
        self._pending_settings: tuple[Inputs, Collection[int]] | None = None
        self._prepared: dict[Endpoint, Port] = {}
        self._failing: dict[Endpoint, Fault] = {}
        self._extra_groups: set[int] = set()
        self._memberships = Memberships()
        # An address in `bind` stands for its interface, even after the address changes.
        self._interface_of_address: dict[str, str] = {}
        self._closed_drops = Counter[Protocol]()
        self._retry: asyncio.TimerHandle | None = None
        self._watcher = LinkWatcher(self._refresh)

    def prepare(self, inputs: Inputs, universes: Collection[int]) -> dict[Protocol, Fault]:
        """Open the ports that new settings need, and return the faults of those that fail.

        None of them is read until `commit`. A port that is already being retried is not counted as
        a fault of the new settings.
        """
        self._pending_settings, faults = (inputs, universes), {}
        for endpoint in wanted_endpoints(inputs, self._places(inputs)[0]):
            if endpoint in self.ports or endpoint in self._failing:
                continue
            try:
                port = self._bind(endpoint)
            except FaultError as error:
                faults[endpoint.protocol] = error.fault
                continue
            # A second socket would take packets from the one in use, which keeps the port reserved.
            if port.is_shared and any(port.has_same_port(other) for other in self.ports.values()):
                port.close()
            else:
                self._prepared[endpoint] = port
        return faults

    def commit(self) -> None:
        """Switch to the prepared settings."""
        assert self._pending_settings is not None
        self._inputs, self._universes = self._pending_settings
        self._refresh()

    def abort(self) -> None:
        """Discard the prepared settings, and close the ports that were opened for them."""
        self._pending_settings = None
        while self._prepared:
            self._prepared.popitem()[1].close()

    def join_also(self, universes: set[int]) -> None:
        """Set the multicast groups to join in addition to those of the patched universes."""
        if universes != self._extra_groups:
            self._extra_groups = universes
            self._join_groups()

    def close(self) -> None:
        self._inputs = None
        self._reconcile()
        self._watcher.close()

    def port_numbers(self) -> dict[Protocol, int]:
        return {e.protocol: port.number for e, port in reversed(self.ports.items())}

    def kernel_drops(self) -> Counter[Protocol]:
        """Count the packets that the kernel has dropped, including on ports that are closed."""
        drops = Counter(self._closed_drops)
        for endpoint, port in self.ports.items():
            drops[endpoint.protocol] += port.kernel_drops()
        return drops

    def chosen_interfaces(self) -> list[Interface]:
        """Return the interfaces that are listened on as a whole, and not by one address."""
        if self._inputs is None:
            return []
        if _listens_everywhere(self._inputs):
            return self.interfaces
        names = {self._interface_of_address.get(entry, entry) for entry in self._inputs.bind}
        return [interface for interface in self.interfaces if interface.name in names]

    def _refresh(self) -> None:
        before = self.problems
        self._reconcile()
        self._log_problems(before)

    def _log_problems(self, before: list[str]) -> None:
        for problem in self.problems:
            if problem not in before:
                log.warning("%s", problem)
        if before and not self.problems:
            log.info("listening on every input again")

    def _reconcile(self) -> None:
        """Open and close ports to match the settings and the links. Retry later any that fail."""
        if self._retry:
            self._retry.cancel()
        self.interfaces = list_interfaces()
        self.changed.set()
        self.places, self.problems = self._places(self._inputs) if self._inputs else ([], [])
        wanted = wanted_endpoints(self._inputs, self.places) if self._inputs else []
        for endpoint in self.ports.keys() - set(wanted):
            port = self.ports.pop(endpoint)
            self._closed_drops[endpoint.protocol] += port.kernel_drops()
            self._loop.remove_reader(port.sock.fileno())
            port.close()
        self._failing = {}
        for endpoint in wanted:
            try:
                self._open(endpoint)
            except FaultError as failure:
                self._failing[endpoint] = failure.fault
        self.problems = list(dict.fromkeys([*self.problems, *map(str, self._failing.values())]))
        self._join_groups()
        if self._failing:
            self._retry = self._loop.call_later(_RETRY, self._refresh)

    def _bind(self, endpoint: Endpoint) -> Port:
        return Port(endpoint, beside=[*self.ports.values(), *self._prepared.values()])

    def _open(self, endpoint: Endpoint) -> None:
        if endpoint not in self.ports:
            prepared = self._prepared.pop(endpoint, None)
            port = self.ports[endpoint] = prepared or self._bind(endpoint)
            self._loop.add_reader(port.sock.fileno(), self._readable, port)
        if not self.ports[endpoint].size_buffer(len(self._universes)):
            self.problems.append(
                f"the receive buffer is too small for {len(self._universes)} universes, so bursts "
                "may be lost. Fix: sudo sysctl net.core.rmem_max=16777216"
            )

    def _places(self, inputs: Inputs) -> tuple[list[str | Interface], list[str]]:
        """Return where to listen, and a problem for each `bind` entry that does not exist yet."""
        if _listens_everywhere(inputs):
            return ["0.0.0.0"], []
        places: list[str | Interface] = []
        awaited = []
        for entry in inputs.bind:
            if entry.startswith("127."):
                places.append(entry)
                continue
            for interface in self.interfaces:
                if entry in interface.addresses:
                    self._interface_of_address[entry] = interface.name
            name = self._interface_of_address.get(entry, entry)
            matching = [interface for interface in self.interfaces if interface.name == name]
            places += matching
            if not matching:
                names = ", ".join(interface.name for interface in self.interfaces)
                awaited.append(f"waiting for {entry} (inputs.bind); this machine has {names}")
        return places, awaited

    def _join_groups(self) -> None:
        families = {e.family for e in self.ports if e.protocol is Protocol.SACN}
        universes = {*self._universes, *self._extra_groups} - {0}
        wanted = {
            Membership(family, interface.index, universe)
            for interface in self.chosen_interfaces()
            if interface.up
            for family in families
            for universe in universes
        }
        self._memberships.set(wanted)


def _listens_everywhere(inputs: Inputs) -> bool:
    return not inputs.bind or "0.0.0.0" in inputs.bind


def wanted_endpoints(inputs: Inputs, places: list[str | Interface]) -> list[Endpoint]:
    """List the sockets that the inputs need. Each place is an address to bind, or an interface."""
    endpoints = []
    protocols = {
        Protocol.SACN: inputs.sacn,
        Protocol.ARTNET: inputs.artnet,
        Protocol.DDP: inputs.ddp,
    }
    for place in places:
        for protocol, settings in protocols.items():
            if settings is None:
                continue
            if isinstance(place, str):
                endpoint = Endpoint(protocol, settings.port, place)
            else:
                endpoint = Endpoint(protocol, settings.port, "0.0.0.0", place.name, place.index)
            endpoints.append(endpoint)
            if protocol is Protocol.SACN and inputs.sacn and inputs.sacn.ipv6:
                ipv6 = "::" if endpoint.address == "0.0.0.0" else "::1"
                endpoints.append(endpoint._replace(address=ipv6))
    return list(dict.fromkeys(endpoints))
