"""Tells from the kernel's routes whether a sender can be answered."""

import sys
from contextlib import suppress
from ipaddress import IPv4Address, IPv4Network, ip_address

_HAS_GATEWAY = 0x2


def routed_networks(table: str) -> list[IPv4Network]:
    """List the networks of /proc/net/route. A default route counts only if it leads to a router."""
    networks = []
    for line in table.splitlines()[1:]:
        with suppress(ValueError, IndexError):
            fields = line.split()
            destination, mask = (_address(fields[at]) for at in (1, 7))
            if int(mask) or int(fields[3], 16) & _HAS_GATEWAY:
                networks.append(IPv4Network(f"{destination}/{int(mask).bit_count()}"))
    return networks


def is_out_of_reach(sender: str, networks: list[IPv4Network]) -> bool:
    address = ip_address(sender.partition("%")[0])
    if address.version == 6 or address.is_loopback:
        return False
    return not any(address in network for network in networks)


def _address(digits: str) -> IPv4Address:
    return IPv4Address(int(digits, 16).to_bytes(4, sys.byteorder))
