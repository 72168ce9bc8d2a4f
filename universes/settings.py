"""A receiver's settings: which universes are patched, and the rules to apply."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from ipaddress import IPv4Network, IPv6Network, ip_address

import numpy as np
from numpy.typing import NDArray

from .terms import SLOTS


@dataclass(frozen=True)
class Rules:
    """The patch's `inputs` settings that affect admission, merging and sync."""

    allow: tuple[IPv4Network | IPv6Network, ...] = ()
    max_sources: int = 8
    per_address_priority: bool = True
    sync_universe: int = 0
    free_run_on_sync_loss: bool = False
    artnet_priority: int = 100
    artnet_offset: int = 0
    artnet_ltp: bool = False
    ddp_priority: int = 100
    sacn_sync: bool = True
    artnet_sync: bool = True
    ddp_sync: bool = True

    def allows(self, address: str) -> bool:
        return not self.allow or _is_listed(address, self.allow)


@lru_cache(maxsize=1024)
def _is_listed(address: str, networks: tuple[IPv4Network | IPv6Network, ...]) -> bool:
    parsed = ip_address(address.partition("%")[0])
    return any(parsed in network for network in networks)


@dataclass(frozen=True, eq=False)
class DdpMap:
    """DDP byte `offsets[i]` feeds slot `slots[i]`, where a slot is universe * 512 + channel - 1."""

    offsets: NDArray[np.intp] = field(default_factory=lambda: np.zeros(0, np.intp))
    slots: NDArray[np.intp] = field(default_factory=lambda: np.zeros(0, np.intp))
    # Slots that DDP leaves to other sources, even in a universe that it drives.
    spared: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Layout:
    """The patched universes, in groups whose packets make up one frame."""

    groups: tuple[tuple[int, ...], ...]
    ddp: DdpMap = field(default_factory=DdpMap)
    # For each universe that chains read, the seconds of silence after which it is lost.
    lost_after: Mapping[int, float] = field(default_factory=dict)

    @cached_property
    def universes(self) -> tuple[int, ...]:
        return tuple(sorted(number for group in self.groups for number in group))

    @property
    def dark(self) -> int:
        """The position of a level that is always zero."""
        return len(self.universes) * SLOTS

    def positions(self, slots: NDArray[np.intp]) -> NDArray[np.intp]:
        """Return the index in the receiver's levels of each slot (universe * 512 + channel - 1)."""
        return np.searchsorted(self.universes, slots // SLOTS) * SLOTS + slots % SLOTS


def group_universes(readers: Iterable[Iterable[int]]) -> tuple[tuple[int, ...], ...]:
    """Join the sets that share a universe, so that each universe is in one group."""
    groups: list[set[int]] = []
    for reader in readers:
        joined = set(reader)
        touching = [group for group in groups if not group.isdisjoint(joined)]
        groups = [group for group in groups if group.isdisjoint(joined)]
        groups.append(joined.union(*touching))
    return tuple(sorted(tuple(sorted(group)) for group in groups if group))
