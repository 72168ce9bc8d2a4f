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
    def __init__(self, readable: Callable[[Port], None]) -> None:
        self._loop = asyncio.get_running_loop()
        self._readable = readable
        self.ports: dict[Endpoint, Port] = {}
        self.interfaces = list_interfaces()
        self.problems: list[str] = []
        # Set whenever the settings or the links may have changed.
        self.changed = asyncio.Event()
        self._inputs: Inputs | None = None
        self._universes: Collection[int] = ()
        self._next: tuple[Inputs, Collection[int]] | None = None
        self._prepared: dict[Endpoint, Port] = {}
        self._failing: dict[Endpoint, Fault] = {}
        self._extra_groups: set[int] = set()
        self._memberships = Memberships()
        # An address in `bind` stands for its interface, even after the address changes.
        self._holders: dict[str, str] = {}
        self._closed_drops = Counter[Protocol]()
        self._retry: asyncio.TimerHandle | None = None
        self._watcher = LinkWatcher(self._refresh)

    def prepare(self, inputs: Inputs, universes: Collection[int]) -> dict[Protocol, Fault]:
        """Try the ports that new settings need, and read none of them until `commit`.

        A port that is already being retried is no fault of the new settings.
        """
        self._next, faults = (inputs, universes), {}
        for endpoint in wanted_endpoints(inputs, self._places(inputs)[0]):
            if endpoint in self.ports or endpoint in self._failing:
                continue
            try:
                port = self._bind(endpoint)
            except FaultError as error:
                faults[endpoint.protocol] = error.fault
                continue
            # It would take packets from the one in use, which holds the port for it meanwhile.
            if port.is_shared and any(port.meets(other) for other in self.ports.values()):
                port.close()
            else:
                self._prepared[endpoint] = port
        return faults

    def commit(self) -> None:
        assert self._next is not None
        self._inputs, self._universes = self._next
        self._refresh()

    def abort(self) -> None:
        self._next = None
        while self._prepared:
            self._prepared.popitem()[1].close()

    def rest(self, port: Port, seconds: float) -> None:
        """Let its packets queue, and then read it."""
        self._loop.remove_reader(port.sock.fileno())
        self._loop.call_later(seconds, self._wake, port)

    def _wake(self, port: Port) -> None:
        if self.ports.get(port.endpoint) is port:
            self._loop.add_reader(port.sock.fileno(), self._readable, port)
            self._readable(port)

    def join_also(self, universes: set[int]) -> None:
        if universes != self._extra_groups:
            self._extra_groups = universes
            self._join()

    def close(self) -> None:
        self._inputs = None
        self._reconcile()
        self._watcher.close()

    def port_numbers(self) -> dict[Protocol, int]:
        return {e.protocol: port.number for e, port in reversed(self.ports.items())}

    def kernel_drops(self) -> Counter[Protocol]:
        drops = Counter(self._closed_drops)
        for endpoint, port in self.ports.items():
            drops[endpoint.protocol] += port.kernel_drops()
        return drops

    def chosen_interfaces(self) -> list[Interface]:
        """The interfaces that are listened on as a whole."""
        if self._inputs is None:
            return []
        if _listens_everywhere(self._inputs):
            return self.interfaces
        names = {self._holders.get(entry, entry) for entry in self._inputs.bind}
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
        if self._retry:
            self._retry.cancel()
        self.interfaces = list_interfaces()
        self.changed.set()
        places, self.problems = self._places(self._inputs) if self._inputs else ([], [])
        wanted = wanted_endpoints(self._inputs, places) if self._inputs else []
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
        self._join()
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
        """Where to listen, and what is still awaited."""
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
                    self._holders[entry] = interface.name
            name = self._holders.get(entry, entry)
            found = [interface for interface in self.interfaces if interface.name == name]
            places += found
            if not found:
                names = ", ".join(interface.name for interface in self.interfaces)
                awaited.append(f"waiting for {entry} (inputs.bind); this machine has {names}")
        return places, awaited

    def _join(self) -> None:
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
    """A place is an address to bind, or an interface."""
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
