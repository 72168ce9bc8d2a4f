"""Keeps the network as its settings say, and lets a change be tried before it is saved.

    unmanaged   There is no settings file. The system's own profiles rule, and nothing is touched.
    saved       The profiles are those of the settings file.
    on trial    The profiles are those of new settings, which are only in memory.

A trial is saved when it is confirmed over an address that the change made. It is undone when its
time is up or it is cancelled. A reboot or a restart of the helper also undoes it, since both write
the profiles from the file. A new name is taken only on confirmation.
"""

import json
import logging
import threading
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

from ..base.errors import UsageError, UserError
from ..base.request_errors import Conflict
from .hotspot import HotspotTimer
from .links import OwnAddress, devices, own_addresses
from .naming import read_name, set_name, tell_avahi
from .network_manager import NetworkManager
from .network_settings import NetworkSettings, host_name
from .system import KEPT_FOLDER, System

SETTINGS_FILE = f"{KEPT_FOLDER}/network.json"
# A phone may have to join another Wi-Fi network in this time.
TRIAL_SECONDS = 180.0
# The answer to the request must leave before its address goes.
_DELAY_BEFORE_TRIAL = 2.0
# The old address lasts for a moment after the change has begun.
_SETTLING = 2.0
_LOOK_EVERY = 5.0

log = logging.getLogger(__name__)


class _NetworkTrial(NamedTuple):
    """Settings that are being tried."""

    settings: NetworkSettings
    name: str
    begins_at: float
    ends_at: float
    hotspot_was_on: bool
    is_cancelled: bool = False


def read_settings(system: System) -> NetworkSettings | None:
    """Return the saved settings, or None if the network is not ours."""
    if (text := system.read(SETTINGS_FILE)) is None:
        return None
    try:
        return NetworkSettings().changed(dict(json.loads(text)))
    except (ValueError, TypeError, UserError):
        log.error("%s is damaged, so the cable has its usual addresses", SETTINGS_FILE)
        return NetworkSettings()


def save_settings(system: System, settings: NetworkSettings) -> None:
    system.write(SETTINGS_FILE, json.dumps(asdict(settings)))


class ManagedNetwork:
    """Carries out the requests about the network. Call `tick` about once a second."""

    def __init__(self, system: System) -> None:
        self._system, self._manager = system, NetworkManager(system)
        self._lock = threading.Lock()
        self._saved = read_settings(system)
        self._trial: _NetworkTrial | None = None
        self._hotspot = HotspotTimer(system.now())
        self._networks_in_range: list[str] = []
        self._look_at = 0.0
        self._country: str | None = None
        # NetworkManager may have started before the profiles were written.
        self._must_reload = self._saved is not None
        # The profiles whose files have changed since NetworkManager last read them.
        self._to_take_up: set[str] = set()
        self._was_undone = False

    def summary(self) -> dict[str, Any]:
        trial = self._trial
        left = max(0, round(trial.ends_at - self._system.now())) if trial else None
        return {"network_confirm_within_s": left, "network_was_undone": self._was_undone}

    def describe(self) -> dict[str, Any]:
        addresses, saved = own_addresses(self._system), self._saved
        found = devices(self._system)
        has_wifi = any(device.is_wifi for device in found)
        # A radio that is a hotspot sees nothing, so the list from before it began is kept.
        if has_wifi and not _has_hotspot(addresses):
            self._networks_in_range = self._manager.networks_in_range()
        name = read_name(self._system)
        return {
            "name": name,
            "network": {"name": name, **saved.without_secrets()} if saved else None,
            "has_cable": any(not device.is_wifi for device in found),
            "has_wifi": has_wifi,
            "has_hotspot_password": bool(saved and saved.hotspot_password),
            "networks_in_range": self._networks_in_range,
            "addresses": [
                {"address": str(each.address), "kind": each.kind, "is_wifi": each.device.is_wifi}
                for each in addresses
            ],
        }

    def begin_trial(self, given: Mapping[str, object]) -> dict[str, Any]:
        """Try new settings. Return the hosts at which to confirm them, and the time for that."""
        old_name = read_name(self._system)
        name = old_name if given.get("name") in (None, old_name) else host_name(given["name"])
        if not self._system.path("/usr/bin/nmcli").exists():
            raise UsageError(
                "this system has no NetworkManager, so the page cannot set its network"
            )
        with self._lock:
            if self._trial:
                raise Conflict("another change of the network is being tried; keep it or undo it")
            settings = (self._saved or NetworkSettings()).changed(given)
            begins_at = self._system.now() + _DELAY_BEFORE_TRIAL
            was_on = _has_hotspot(own_addresses(self._system))
            self._trial = _NetworkTrial(
                settings, name, begins_at, begins_at + TRIAL_SECONDS, was_on
            )
            self._look_at, self._was_undone = begins_at, False
            changes = self._changed_links(settings)
        log.info("trying new network settings")
        hosts = [fixed.partition("/")[0] if fixed else f"{old_name}.local" for _, fixed in changes]
        return {"hosts": list(dict.fromkeys(hosts)), "confirm_within_s": round(TRIAL_SECONDS)}

    def confirm(self, local_address: object) -> None:
        """Save the trial. `local_address` is the bridge's address that the request came to."""
        with self._lock:
            trial = self._trial
            if trial is None or trial.is_cancelled:
                raise UsageError("no change of the network is waiting; it may have been undone")
            if self._look_at <= trial.begins_at or self._system.now() < trial.begins_at + _SETTLING:
                raise Conflict("the change is still being made; try again in a moment")
            self._check_reached_by(trial.settings, local_address)
            self._check_wifi_has_joined(trial.settings)
            save_settings(self._system, trial.settings)
            self._saved, self._trial, self._look_at = trial.settings, None, 0.0
            if trial.name != read_name(self._system):
                set_name(self._system, trial.name)
                tell_avahi(self._system)
        log.info("the new network settings are saved")

    def undo(self) -> None:
        with self._lock:
            if self._trial:
                ends_at = self._system.now() + _DELAY_BEFORE_TRIAL
                self._trial = self._trial._replace(ends_at=ends_at, is_cancelled=True)

    def tick(self) -> None:
        with self._lock:
            now, trial = self._system.now(), self._trial
            if trial and now >= trial.ends_at:
                log.warning("the new network settings were not confirmed, so they are undone")
                self._trial, self._look_at, self._was_undone = None, now, True
                if trial.hotspot_was_on:
                    self._hotspot.start_soon(now)
            if now >= self._look_at:
                self._look_at = now + _LOOK_EVERY
                self._apply(self._trial.settings if self._trial else self._saved, now)

    def _apply(self, settings: NetworkSettings | None, now: float) -> None:
        """Make the profiles those of the settings. A USB port's MAC address may appear late."""
        has_wifi = any(device.is_wifi for device in devices(self._system))
        if settings and settings.country and settings.country != self._country and has_wifi:
            self._manager.unblock_wifi(settings.country)
            self._country = settings.country
        self._to_take_up.update(self._manager.write_profiles(settings, read_name(self._system)))
        is_due = self._to_take_up or self._must_reload
        if is_due and self._manager.take_up(self._to_take_up, is_first=self._must_reload):
            self._to_take_up, self._must_reload = set(), False
        # During a trial, the radio may be needed for the network that is being tried.
        if (
            settings
            and settings.hotspot
            and settings.hotspot_password
            and has_wifi
            and not self._trial
        ):
            self._follow_hotspot(now)

    def _follow_hotspot(self, now: float) -> None:
        addresses, manager = own_addresses(self._system), self._manager
        radio = next((each.device.name for each in addresses if each.kind == "hotspot"), None)
        action = self._hotspot.step(
            now,
            is_on=radio is not None,
            has_network=any(each.kind in ("dhcp", "fixed") for each in addresses),
            has_phones=radio is not None and manager.has_phones(radio),
            knows_wifi=radio is not None and manager.knows_wifi(),
        )
        if action == "start":
            self._networks_in_range = manager.networks_in_range() or self._networks_in_range
        if action:
            manager.switch_hotspot(on=action == "start")

    def _changed_links(self, new: NetworkSettings) -> list[tuple[bool, str | None]]:
        """List the links that get a new address: whether each is Wi-Fi, and its fixed address."""
        old, changes = self._saved or NetworkSettings(), []
        if (old.wired_address, old.wired_gateway) != (new.wired_address, new.wired_gateway):
            changes.append((False, new.wired_address))
        wifi_keys = ("wifi_ssid", "wifi_password", "wifi_address", "wifi_gateway")
        if new.wifi_ssid and any(getattr(old, key) != getattr(new, key) for key in wifi_keys):
            changes.append((True, new.wifi_address))
        return changes

    def _check_wifi_has_joined(self, settings: NetworkSettings) -> None:
        """Raise if Wi-Fi was changed along with the cable, and only the cable works."""
        has_joined = any(
            each.device.is_wifi
            and each.kind != "hotspot"
            and self._manager.is_ours(each.device.name)
            for each in own_addresses(self._system)
        )
        if not has_joined and any(is_wifi for is_wifi, _ in self._changed_links(settings)):
            raise UsageError(
                "Wi-Fi has not joined its network; wait a moment, or undo the change and check "
                "the network's name and password"
            )

    def _check_reached_by(self, settings: NetworkSettings, local_address: object) -> None:
        """Raise unless the address is a new one. If there is none, any that is left will do."""
        changes = self._changed_links(settings)
        for each in own_addresses(self._system):
            if str(each.address.ip) != local_address:
                continue
            how = (each.device.is_wifi, str(each.address) if each.kind == "fixed" else None)
            is_on_trial = how in changes and each.kind in ("dhcp", "fixed")
            # The address must also come from our profile, and not from the one that it replaces.
            if not changes or (is_on_trial and self._manager.is_ours(each.device.name)):
                return
        wanted = " or ".join(
            fixed.partition("/")[0] if fixed else f"its {'Wi-Fi' if is_wifi else 'DHCP'} address"
            for is_wifi, fixed in changes
        )
        raise UsageError(
            f"that does not show that the change works; open the page at "
            f"{wanted or 'its address'}, and keep the change there"
        )


def _has_hotspot(addresses: list[OwnAddress]) -> bool:
    return any(each.kind == "hotspot" for each in addresses)
