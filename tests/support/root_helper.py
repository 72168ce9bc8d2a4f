"""The real root helper on a scratch file tree, with stand-ins for the programs that it runs.

NetworkManager's part follows its manual and nm-device.c. tests/emulated runs the real one.
"""

import configparser
import json
import socket
import threading
from pathlib import Path

import pytest

from bridge.helper.requests import RootHelper, prepare_boot
from bridge.helper.server import accept_clients
from bridge.helper.system import ProgramFailed, System

PROFILES = "run/NetworkManager/system-connections"
KEPT = "var/lib/pixelbridge-helper"


class PlayedSystem(System):
    """`lease` is what DHCP gives the cable. `wifi` maps each network in range to its lease."""

    def __init__(self, root, mac="dc:a6:32:01:02:03"):
        super().__init__(root)
        self.clock, self.ran, self.lease, self.wifi, self.phones = 1000.0, [], None, {}, 0
        self._loaded, self.active = {}, {}
        for name in ("boot/firmware", "etc/pixelbridge", "sys/class/net/wlan0/phy80211"):
            (root / name).mkdir(parents=True, exist_ok=True)
        for name in ("eth0", "wlan0"):
            self.put(f"sys/class/net/{name}/device", "")
            self.put(f"sys/class/net/{name}/type", "1\n")
            self.put(f"sys/class/net/{name}/address", f"{mac}\n")
        for name in ("usr/bin/nmcli", "usr/share/zoneinfo/UTC", "usr/share/zoneinfo/Asia/Kolkata"):
            self.put(name, "")
        self.put("etc/hostname", "raspberrypi\n")
        self.put("etc/hosts", "127.0.0.1\tlocalhost\n127.0.1.1\traspberrypi\n")

    def put(self, name, content):
        path = self.root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def as_from_an_image(self):
        self.put(
            f"{KEPT}/network.json", json.dumps({"hotspot_password": "long enough", "country": "GB"})
        )
        self.put(f"{KEPT}/unclaimed", "")
        self.put("etc/pixelbridge/token", "")
        return self

    def boot(self):
        for file in list(self.root.glob("run/**/*")):
            if file.is_file():
                file.unlink()
        self.active = {}
        prepare_boot(self)
        self._reload()
        self.helper = RootHelper(self)
        self.wait(1)
        return self

    def wait(self, seconds):
        for _ in range(seconds):
            self.clock += 1
            self.helper.tick()

    def ask(self, verb, **fields):
        return self.helper.answer({"do": verb, **fields}, lambda: [b""])

    def addresses(self):
        return [each["address"] for each in self.ask("describe")["addresses"]]

    def now(self):
        return self.clock

    def run(self, *command, seconds=120):
        self.ran.append(command)
        if command[0] == "hostname":
            self.put("proc/sys/kernel/hostname", command[1])
        if command[0] == "ip":
            return json.dumps([self._link(device) for device in self.active])
        if command[0] == "nmcli":
            return self._nmcli(command)
        return {"iw": "Station aa\n" * self.phones, "systemctl": "inactive\n"}.get(command[0], "")

    def _nmcli(self, words):
        if "SSID" in words:
            return "" if self._is_hotspot() else "".join(f"{name}\n" for name in self.wifi)
        if "--active" in words:
            return "".join(
                f"{device}:{p['connection']['id']}\n" for device, p in self.active.items()
            )
        if "TYPE,AUTOCONNECT" in words:
            return "802-11-wireless:yes\n" * ("pixelbridge-wifi" in self._loaded)
        if words[-2:] == ("connection", "reload"):
            self._reload()
        elif "up" in words:
            if not self._connect(self._loaded[words[-1]]):
                raise ProgramFailed("nmcli failed: No suitable device found")
        elif "down" in words:
            del self.active["wlan0"]
            self._reload()
        return ""

    def _is_hotspot(self):
        return "wlan0" in self.active and "mode" in self.active["wlan0"]["wifi"]

    def _reload(self):
        """A changed profile takes effect only when it is next brought up."""
        self._loaded = {}
        for file in (self.root / PROFILES).glob("*.nmconnection"):
            if file.stat().st_mode & 0o077 == 0:
                profile = configparser.ConfigParser(interpolation=None)
                profile.read(file)
                self._loaded[profile["connection"]["id"]] = profile
        self.active = {
            d: p for d, p in self.active.items() if p["connection"]["id"] in self._loaded
        }
        for profile in self._loaded.values():
            if _device(profile) not in self.active and "autoconnect" not in profile["connection"]:
                self._connect(profile)

    def _connect(self, profile):
        if _device(profile) == "eth0" or "mode" in profile["wifi"] or _ssid(profile) in self.wifi:
            self.active[_device(profile)] = profile
            return True
        # The radio has left its old network to look for this one.
        self.active.pop("wlan0", None)
        return False

    def _link(self, device):
        ipv4 = self.active[device]["ipv4"]
        found = [(value, {}) for key, value in ipv4.items() if key.startswith("address")]
        lease = self.lease if device == "eth0" else self.wifi.get(_ssid(self.active[device]))
        found += [(lease, {"dynamic": True})] * bool(lease and ipv4["method"] == "auto")
        found += [("169.254.7.7/16", {})] * (ipv4.get("link-local") == "3")
        entries = [
            {"local": text.split("/")[0], "prefixlen": int(text.split("/")[1]), **more}
            for text, more in found
        ]
        return {"ifname": device, "flags": ["UP", "LOWER_UP"], "addr_info": entries}


def _device(profile):
    return "eth0" if profile["connection"]["type"] == "ethernet" else "wlan0"


def _ssid(profile):
    return bytes(map(int, profile["wifi"]["ssid"].split(";")[:-1])).decode()


@pytest.fixture
def fresh(tmp_path):
    """A Pi that has just booted from an image."""
    return PlayedSystem(tmp_path / "pi").as_from_an_image().boot()


@pytest.fixture
def served(fresh, live, tmp_path_factory):
    """The same, with its helper on a socket that `live` will use."""
    live.helper_socket = Path(tmp_path_factory.mktemp("s"), "helper")
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(live.helper_socket))
        listener.listen()
        thread = threading.Thread(target=accept_clients, args=(listener, fresh.helper))
        thread.start()
        yield fresh
        listener.shutdown(socket.SHUT_RDWR)
        thread.join()
