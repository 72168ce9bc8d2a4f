"""Keeps the right sockets open and groups joined as the patch and the links change."""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable, Collection

from universes.terms import Protocol

from ..config.schema import Inputs
from ..errors import FaultError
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
        self._extra_groups: set[int] = set()
        self._memberships = Memberships()
        # An address in `bind` stands for its interface, even after the address changes.
        self._holders: dict[str, str] = {}
        self._closed_drops = Counter[Protocol]()
        self._retry: asyncio.TimerHandle | None = None
        self._watcher = LinkWatcher(self._refresh)

    def configure(self, inputs: Inputs, universes: Collection[int]) -> None:
        """Raises FaultError, and goes back to the old settings, if a port will not open."""
        old = self._inputs, self._universes
        self._inputs, self._universes = inputs, universes
        if failures := self._reconcile():
            self._inputs, self._universes = old
            self._reconcile()
            raise failures[0]
        self._log_problems([])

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
        if self._listens_everywhere():
            return self.interfaces
        names = {self._holders.get(entry, entry) for entry in self._inputs.bind}
        return [interface for interface in self.interfaces if interface.name in names]

    def _listens_everywhere(self) -> bool:
        return self._inputs is not None and (
            not self._inputs.bind or "0.0.0.0" in self._inputs.bind
        )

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

    def _reconcile(self) -> list[FaultError]:
        if self._retry:
            self._retry.cancel()
        self.interfaces = list_interfaces()
        self.changed.set()
        self.problems = []
        wanted = wanted_endpoints(self._inputs, self._places()) if self._inputs else []
        for endpoint in self.ports.keys() - set(wanted):
            port = self.ports.pop(endpoint)
            self._closed_drops[endpoint.protocol] += port.kernel_drops()
            self._loop.remove_reader(port.sock.fileno())
            port.close()
        failures = []
        for endpoint in wanted:
            try:
                self._open(endpoint)
            except FaultError as failure:
                failures.append(failure)
        self.problems = list(dict.fromkeys([*self.problems, *map(str, failures)]))
        self._join()
        if failures:
            self._retry = self._loop.call_later(_RETRY, self._refresh)
        return failures

    def _open(self, endpoint: Endpoint) -> None:
        if endpoint not in self.ports:
            port = self.ports[endpoint] = Port(endpoint)
            self._loop.add_reader(port.sock.fileno(), self._readable, port)
        if not self.ports[endpoint].size_buffer(len(self._universes)):
            self.problems.append(
                f"the receive buffer is too small for {len(self._universes)} universes, so bursts "
                "may be lost. Fix: sudo sysctl net.core.rmem_max=16777216"
            )

    def _places(self) -> list[str | Interface]:
        assert self._inputs is not None
        if self._listens_everywhere():
            return ["0.0.0.0"]
        places: list[str | Interface] = []
        for entry in self._inputs.bind:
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
                self.problems.append(f"waiting for {entry} (inputs.bind); this machine has {names}")
        return places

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
