"""Writes the network settings as NetworkManager's keyfiles.

No text from a user goes into a file as it was typed. A network's name is written as numbers, and a
password as the key that is derived from it.
"""

import hashlib
import uuid
from functools import lru_cache

from .network_settings import HOTSPOT, NetworkSettings

WIRED_PROFILE = "pixelbridge-wired"
WIFI_PROFILE = "pixelbridge-wifi"
HOTSPOT_PROFILE = "pixelbridge-hotspot"
PROFILES = WIRED_PROFILE, WIFI_PROFILE, HOTSPOT_PROFILE
# The sum of the two bytes of the OEM code in our ArtPollReply.
_OEM_SUM = 0xFF
# These beat the profiles that Raspberry Pi Imager makes, and never stop trying.
_ALWAYS = ("autoconnect-priority=100", "autoconnect-retries=0")
_POWER_SAVING_OFF = "powersave=2"


def artnet_address(mac: bytes | str) -> str:
    """Return the address in 2.x.x.x that Art-Net derives from a MAC address."""
    x, y, z = (bytes.fromhex(mac.replace(":", "")) if isinstance(mac, str) else mac)[3:]
    return f"2.{(x + _OEM_SUM) % 256}.{y}.{z}"


def keyfiles(settings: NetworkSettings, wired_mac: str | None, name: str) -> dict[str, str]:
    """Return the text of each profile that the settings need. `name` is the hotspot's."""
    files = {WIRED_PROFILE: _wired(settings, wired_mac)}
    if settings.wifi_ssid:
        files[WIFI_PROFILE] = _wifi(settings, settings.wifi_ssid)
    if settings.hotspot and settings.hotspot_password:
        files[HOTSPOT_PROFILE] = _hotspot(name, settings.hotspot_password)
    return files


def _wired(settings: NetworkSettings, mac: str | None) -> str:
    addresses = [settings.wired_address] if settings.wired_address else []
    if settings.artnet_address and mac:
        addresses.append(f"{artnet_address(mac)}/8")
    return _keyfile(
        WIRED_PROFILE,
        "ethernet",
        *_ALWAYS,
        "[ipv4]",
        # With a time limit, no DHCP server would mean no address at all.
        *(
            ["method=manual"]
            if settings.wired_address
            else ["method=auto", "dhcp-timeout=2147483647"]
        ),
        *_fixed(addresses, settings.wired_gateway, settings.wired_dns),
        "link-local=3",
        "dad-timeout=200",
        # The last resort, which lets replies out to a console on another subnet of this cable.
        "route1=0.0.0.0/0,0.0.0.0,9999",
        # While DHCP is pending, only a ready IPv6 lets the link count as connected.
        "[ipv6]",
        "method=link-local",
    )


def _wifi(settings: NetworkSettings, ssid: str) -> str:
    addresses = [settings.wifi_address] if settings.wifi_address else []
    return _keyfile(
        WIFI_PROFILE,
        "wifi",
        *_ALWAYS,
        "[wifi]",
        _ssid(ssid),
        # It also finds a network that does not announce its name.
        "hidden=true",
        _POWER_SAVING_OFF,
        *(_security(ssid, settings.wifi_password) if settings.wifi_password else []),
        "[ipv4]",
        "method=manual" if addresses else "method=auto",
        *_fixed(addresses, settings.wifi_gateway, settings.wifi_dns),
        "[ipv6]",
        "method=auto",
    )


def _hotspot(ssid: str, password: str) -> str:
    return _keyfile(
        HOTSPOT_PROFILE,
        "wifi",
        "autoconnect=false",
        *("[wifi]", _ssid(ssid), "mode=ap", "band=bg", "channel=6", _POWER_SAVING_OFF),
        *_security(ssid, password),
        # A Pi's radio fails as an access point with protected management frames on.
        *("proto=rsn;", "pairwise=ccmp;", "group=ccmp;", "pmf=1"),
        *("[ipv4]", "method=shared", f"address1={HOTSPOT}"),
        *("[ipv6]", "method=disabled"),
    )


def _keyfile(name: str, kind: str, *lines: str) -> str:
    head = "[connection]", f"id={name}", f"uuid={uuid.uuid5(uuid.NAMESPACE_DNS, name)}"
    return "\n".join([*head, f"type={kind}", *lines]) + "\n"


def _fixed(addresses: list[str], gateway: str | None, dns: str | None) -> list[str]:
    lines = [f"address{number}={address}" for number, address in enumerate(addresses, 1)]
    lines += [f"gateway={gateway}"] if gateway else []
    return lines + ([f"dns={dns or gateway};"] if dns or gateway else [])


def _ssid(ssid: str) -> str:
    return "ssid=" + "".join(f"{byte};" for byte in ssid.encode()[:32])


@lru_cache(maxsize=4)
def _security(ssid: str, password: str) -> tuple[str, ...]:
    key = password
    if len(password) < 64:
        key = hashlib.pbkdf2_hmac("sha1", password.encode(), ssid.encode()[:32], 4096, 32).hex()
    return "[wifi-security]", "key-mgmt=wpa-psk", f"psk={key}"
