"""The network settings that the page can change, and their checks."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from ipaddress import IPv4Address, IPv4Interface
from typing import Any, Self

from ..base.errors import UsageError, has_control_characters, quoted

# Outside Art-Net's 2.x and 10.x, and the ranges that home routers use.
HOTSPOT = IPv4Interface("172.27.77.1/24")
_SECRETS = ("wifi_password", "hotspot_password")
_FLAGS = ("artnet_address", "hotspot")


@dataclass(frozen=True)
class NetworkSettings:
    """An address is written with its prefix, as in 10.0.0.5/24. None means DHCP."""

    wired_address: str | None = None
    wired_gateway: str | None = None
    wired_dns: str | None = None
    artnet_address: bool = True
    wifi_ssid: str | None = None
    wifi_password: str | None = None
    wifi_address: str | None = None
    wifi_gateway: str | None = None
    wifi_dns: str | None = None
    country: str | None = None
    hotspot: bool = True
    hotspot_password: str | None = None

    def without_secrets(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if key not in _SECRETS}

    def changed(self, given: Mapping[str, object]) -> Self:
        """Return these settings with some replaced, or raise `UsageError`.

        A key that is left out stays as it is, but a Wi-Fi password never moves to another network.
        """
        known = {field.name for field in fields(self)}
        changes: dict[str, Any] = {key: _typed(key, given[key]) for key in known & given.keys()}
        if changes.get("wifi_ssid", self.wifi_ssid) != self.wifi_ssid:
            changes.setdefault("wifi_password", None)
        new = replace(self, **changes)
        normal: dict[str, Any] = {"country": _country(new.country)}
        for link in ("wired", "wifi"):
            typed = [getattr(new, f"{link}_{key}") for key in ("address", "gateway", "dns")]
            address, gateway, dns = _addressing(*typed)
            normal |= {f"{link}_address": address, f"{link}_gateway": gateway, f"{link}_dns": dns}
        new = replace(new, **normal)
        new._check_wifi()
        return new

    def _check_wifi(self) -> None:
        if self.wifi_ssid and (
            has_control_characters(self.wifi_ssid) or len(self.wifi_ssid.encode()) > 32
        ):
            raise UsageError("a Wi-Fi network's name has up to 32 bytes, and no control characters")
        if self.wifi_ssid and not self.country:
            raise UsageError("Wi-Fi needs a country; give its two letters, such as GB or US")
        for password in (self.wifi_password, self.hotspot_password):
            if password and not re.fullmatch(r"[ -~]{8,63}|[0-9a-fA-F]{64}", password):
                raise UsageError("a Wi-Fi password has 8 to 63 characters, with no accents")
        if self.wired_address and self.wifi_address:
            addresses = {IPv4Interface(each).ip for each in (self.wired_address, self.wifi_address)}
            if len(addresses) == 1:
                raise UsageError("the cable and Wi-Fi cannot have the same address; change one")


def host_name(typed: object) -> str:
    name = typed.strip().lower().removesuffix(".local") if isinstance(typed, str) else ""
    is_valid = re.fullmatch(r"[a-z]([a-z0-9-]{0,30}[a-z0-9])?", name)
    if not is_valid or name in ("localhost", "raspberrypi", "pixelbridge"):
        raise UsageError(
            f"{quoted(typed)} cannot be this bridge's name on the network; give one of its own, of "
            "up to 32 letters, digits and hyphens, such as porch-left"
        )
    return name


def _typed(key: str, value: object) -> str | bool | None:
    if key in _FLAGS and isinstance(value, bool):
        return value
    if key not in _FLAGS and (value is None or isinstance(value, str)):
        # Spaces may be part of a network's name or its password.
        return (value if key in ("wifi_ssid", *_SECRETS) else (value or "").strip()) or None
    raise UsageError(f"{key} must be {'true or false' if key in _FLAGS else 'text'}")


def _country(typed: str | None) -> str | None:
    if typed and not re.fullmatch("[A-Za-z]{2}", typed):
        raise UsageError(f"{quoted(typed)} is not a country's code; give two letters, as in GB")
    return typed and typed.upper().replace("UK", "GB")


def _addressing(
    address: str | None, gateway: str | None, dns: str | None
) -> tuple[str | None, str | None, str | None]:
    """Check one link's fixed address, and return it with its router and name server."""
    if address is None:
        return None, None, None
    own = _own_address(address)
    router = _plain_address(gateway) if gateway else None
    if router and (router not in own.network or router == own.ip):
        raise UsageError(f"the router {router} is not another address in {own.network}; correct it")
    return str(own), str(router) if router else None, str(_plain_address(dns)) if dns else None


def _own_address(typed: str) -> IPv4Interface:
    try:
        own = IPv4Interface(typed) if "/" in typed else None
    except ValueError:
        own = None
    if own is None or not 8 <= own.network.prefixlen <= 30:
        raise UsageError(
            f"{quoted(typed)} is not an address with its mask; write it as 192.168.1.50/24, or as "
            "2.0.0.50/255.0.0.0"
        )
    _plain_address(str(own.ip))
    if own.ip in (own.network.network_address, own.network.broadcast_address):
        raise UsageError(f"{own.ip} is the first or last address of its network; choose another")
    if own.ip in HOTSPOT.network:
        raise UsageError(f"{HOTSPOT.network} is kept for the hotspot; choose another address")
    return own


def _plain_address(typed: str) -> IPv4Address:
    try:
        address = IPv4Address(typed)
    except ValueError:
        raise UsageError(f"{quoted(typed)} is not an address; write it as 192.168.1.1") from None
    if not 0 < address.packed[0] < 224 or address.is_loopback:
        raise UsageError(f"no machine can have the address {address}; choose another")
    return address
