"""Gives NetworkManager the profiles for some settings, and asks it about Wi-Fi.

The profiles are under /run, so a reboot forgets any that were not saved as settings, and the
system's own profiles are never changed.
"""

import logging
from contextlib import suppress

from .links import devices
from .network_settings import HOTSPOT, NetworkSettings
from .profiles import HOTSPOT_PROFILE, PROFILES, WIFI_PROFILE, WIRED_PROFILE, keyfiles
from .system import KEPT_FOLDER, ProgramFailed, System

_PROFILE_FOLDER = "/run/NetworkManager/system-connections"
# It also covers a Wi-Fi profile that Raspberry Pi Imager made.
_DEFAULTS = (
    "/run/NetworkManager/conf.d/pixelbridge.conf",
    "[connection-pixelbridge]\nwifi.powersave=2\n",
)
# On the hotspot every name leads to the bridge, so that a phone offers to open its page.
_PORTAL = "/etc/NetworkManager/dnsmasq-shared.d/pixelbridge.conf", f"address=/#/{HOTSPOT.ip}\n"
_COUNTRY_IN_FORCE = f"{KEPT_FOLDER}/country"
_MOST_NETWORKS = 30

log = logging.getLogger(__name__)


class NetworkManager:
    """Runs nmcli. A failure is logged, since the next look at the links shows what came of it."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._last_failure = ""

    def write_profiles(self, settings: NetworkSettings | None, name: str) -> list[str]:
        """Write the profiles, or with None remove them. Return the names of those that changed."""
        system = self._system
        mac = next((each.mac for each in devices(system) if not each.is_wifi), None)
        wanted = keyfiles(settings, mac, name) if settings else {}
        self._put(_DEFAULTS[0], _DEFAULTS[1] if settings else None, 0o644)
        # It is on the card, and a full card must not stop an undo.
        with suppress(OSError):
            self._put(_PORTAL[0], _PORTAL[1] if HOTSPOT_PROFILE in wanted else None, 0o644)
        return [
            profile
            for profile in PROFILES
            if self._put(f"{_PROFILE_FOLDER}/{profile}.nmconnection", wanted.get(profile), 0o600)
        ]

    def take_up(self, changed: set[str], *, is_first: bool) -> bool:
        """Read the files again, and connect with the profiles that have changed.

        At first, NetworkManager may have given the cable a profile of its own already. Return
        False if an old profile may still be in force.
        """
        self._try("nmcli", "general", "reload", "conf")
        if self._try("nmcli", "connection", "reload") is None:
            return False
        active, is_done = self._active().values(), True
        if is_first and WIRED_PROFILE not in active:
            changed = changed | {WIRED_PROFILE}
        # Wi-Fi comes last, since it takes the radio from the hotspot.
        for profile in (WIRED_PROFILE, HOTSPOT_PROFILE, WIFI_PROFILE):
            exists = self._system.path(f"{_PROFILE_FOLDER}/{profile}.nmconnection").exists()
            if exists and profile in changed and (profile != HOTSPOT_PROFILE or profile in active):
                answer = self._try("nmcli", "--wait", "0", "connection", "up", "id", profile)
                # One that is not active, such as with no cable, connects by itself when it can.
                is_done &= answer is not None or profile not in active
        return is_done

    def is_ours(self, device: str) -> bool:
        return self._active().get(device) in PROFILES

    def switch_hotspot(self, *, on: bool) -> None:
        log.info("turning the hotspot %s", "on" if on else "off")
        self._try(
            "nmcli", "--wait", "0", "connection", "up" if on else "down", "id", HOTSPOT_PROFILE
        )

    def unblock_wifi(self, country: str) -> None:
        """Set the radio's country. Raspberry Pi OS keeps the radio off until it has one."""
        system = self._system
        # raspi-config writes to the boot partition, so it runs only for a change.
        if system.path("/usr/bin/raspi-config").exists():
            is_new = system.read(_COUNTRY_IN_FORCE) != country
            if (
                is_new
                and self._try("raspi-config", "nonint", "do_wifi_country", country) is not None
            ):
                system.write(_COUNTRY_IN_FORCE, country)
        else:
            self._try("iw", "reg", "set", country)
        self._try("nmcli", "radio", "wifi", "on")

    def networks_in_range(self) -> list[str]:
        listing = ("nmcli", "--escape", "no", "--get-values", "SSID", "device", "wifi", "list")
        names = (self._try(*listing, "--rescan", "no") or "").splitlines()
        return list(dict.fromkeys(filter(None, names)))[:_MOST_NETWORKS]

    def knows_wifi(self) -> bool:
        """Return whether any Wi-Fi profile connects by itself, as one from Imager does."""
        listing = self._try("nmcli", "--get-values", "TYPE,AUTOCONNECT", "connection", "show")
        return "802-11-wireless:yes" in (listing or "").splitlines()

    def has_phones(self, radio: str) -> bool:
        return "Station" in (self._try("iw", "dev", radio, "station", "dump") or "")

    def _active(self) -> dict[str, str]:
        """Return the name of each device's profile."""
        listing = self._try(
            "nmcli", "--get-values", "DEVICE,NAME", "connection", "show", "--active"
        )
        return dict(line.partition(":")[::2] for line in (listing or "").splitlines())

    def _put(self, name: str, text: str | None, mode: int) -> bool:
        """Write or remove a file, and return whether that changed it."""
        if self._system.read(name) == text:
            return False
        if text is None:
            self._system.path(name).unlink()
        else:
            self._system.write(name, text, mode)
        return True

    def _try(self, *command: str) -> str | None:
        try:
            return self._system.run(*command, seconds=60)
        except ProgramFailed as failure:
            if str(failure) != self._last_failure:
                log.warning("%s", failure)
            self._last_failure = str(failure)
            return None
