"""The machine's cable and radio, with their addresses."""

import json
from ipaddress import IPv4Interface
from typing import Literal, NamedTuple

from .network_settings import HOTSPOT
from .profiles import artnet_address
from .system import System

AddressKind = Literal["dhcp", "fixed", "artnet", "link-local", "hotspot"]
_NET = "/sys/class/net"


class Device(NamedTuple):
    """An Ethernet port or a Wi-Fi radio."""

    name: str
    mac: str
    is_wifi: bool


class OwnAddress(NamedTuple):
    """One IPv4 address of a device that is connected."""

    device: Device
    address: IPv4Interface
    kind: AddressKind


def devices(system: System) -> list[Device]:
    """List the devices that are hardware, the cables first."""
    found = [
        Device(path.name, mac.strip(), (path / "phy80211").exists())
        for path in system.path(_NET).glob("*")
        if (path / "device").exists() and system.read(f"{_NET}/{path.name}/type") == "1\n"
        if (mac := system.read(f"{_NET}/{path.name}/address"))
    ]
    return sorted(found, key=lambda device: (device.is_wifi, device.name))


def own_addresses(system: System) -> list[OwnAddress]:
    by_name, found = {device.name: device for device in devices(system)}, []
    for link in json.loads(system.run("ip", "-json", "-4", "address", seconds=20)):
        if (device := by_name.get(link.get("ifname"))) and "LOWER_UP" in link["flags"]:
            for each in link["addr_info"]:
                address = IPv4Interface(f"{each['local']}/{each['prefixlen']}")
                found.append(OwnAddress(device, address, _kind(address, device, "dynamic" in each)))
    return found


def _kind(address: IPv4Interface, device: Device, is_leased: bool) -> AddressKind:
    if address == HOTSPOT:
        return "hotspot"
    if address.ip.is_link_local:
        return "link-local"
    if is_leased:
        return "dhcp"
    return "artnet" if str(address.ip) == artnet_address(device.mac) else "fixed"
