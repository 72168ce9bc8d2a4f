"""The root helper's care of the network, on a clock that the tests move."""

import configparser
import json
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.base.errors import UserError
from bridge.helper.network_settings import NetworkSettings
from bridge.helper.profiles import keyfiles
from bridge.helper.requests import RootHelper
from bridge.helper.system import ProgramFailed
from tests.support.root_helper import KEPT, PROFILES, PlayedSystem

ALWAYS = ["2.0.2.3/8", "169.254.7.7/16"]
HOTSPOT, FIXED = "172.27.77.1/24", "10.0.0.5/24"


def try_out(pi, **settings):
    hosts = pi.ask("try_network", **settings)["hosts"]
    pi.wait(5)
    return hosts


def test_two_fresh_boxes_get_their_own_names_and_addresses_and_imagers_name_stays(fresh, tmp_path):
    assert (fresh.ask("describe")["name"], fresh.addresses()) == ("pixelbridge-010203", ALWAYS)
    assert (fresh.root / "etc/hosts").read_text().split()[2:] == ["127.0.1.1", "pixelbridge-010203"]
    other = PlayedSystem(tmp_path / "other", "dc:a6:32:00:0a:0b").as_from_an_image().boot()
    assert (other.ask("describe")["name"], other.addresses()[0]) == (
        "pixelbridge-000a0b",
        "2.255.10.11/8",
    )
    other.put("etc/hostname", "from-imager\n")
    assert other.boot().ask("describe")["name"] == "from-imager"


def test_an_existing_install_is_left_alone_even_after_a_trial(tmp_path):
    pi = PlayedSystem(tmp_path).boot()
    pi.wait(200)
    assert pi.ran == []
    assert pi.ask("describe")["network"] is None
    try_out(pi, wired_address=FIXED)
    assert FIXED in pi.addresses()
    pi.wait(180)
    assert [path for path in tmp_path.glob("*/NetworkManager/**/*") if path.is_file()] == []
    assert (pi.ask("describe")["name"], (tmp_path / KEPT / "network.json").exists()) == (
        "raspberrypi",
        False,
    )


def test_a_fixed_address_is_kept_only_from_that_address(fresh):
    fresh.lease = "192.168.1.9/24"
    assert fresh.ask("try_network", wired_address="10.0.0.5/255.255.255.0", name="Porch")[
        "hosts"
    ] == ["10.0.0.5"]
    fresh.wait(1)
    assert fresh.addresses() == ["2.0.2.3/8", "192.168.1.9/24", "169.254.7.7/16"]
    with pytest.raises(UserError, match="being tried"):
        fresh.ask("try_network")
    fresh.wait(4)
    for old in ("192.168.1.9", "2.0.2.3", "169.254.7.7", "127.0.0.1", None):
        with pytest.raises(UserError, match=r"open the page at 10\.0\.0\.5"):
            fresh.ask("confirm_network", local_address=old)
    assert fresh.ask("describe")["name"] == "pixelbridge-010203"
    fresh.ask("confirm_network", local_address="10.0.0.5")
    fresh.boot().wait(300)
    assert (fresh.ask("describe")["name"], fresh.addresses()) == ("porch", [FIXED, *ALWAYS])

    assert try_out(fresh, wired_address="") == ["porch.local"]
    with pytest.raises(UserError, match="DHCP address"):
        fresh.ask("confirm_network", local_address="2.0.2.3")
    fresh.ask("confirm_network", local_address="192.168.1.9")


@pytest.mark.parametrize("end", ["time", "undo", "reboot", "restart"])
def test_a_change_that_is_not_confirmed_is_undone(fresh, end):
    fresh.lease = "192.168.1.9/24"
    before = fresh.addresses()
    try_out(fresh, wired_address=FIXED)
    fresh.wait(170)
    assert FIXED in fresh.addresses()
    if end == "undo":
        fresh.ask("undo_network")
    elif end == "restart":
        fresh.helper = RootHelper(fresh)
    elif end == "reboot":
        fresh.boot()
    fresh.wait(8 if end == "time" else 3)
    assert fresh.addresses() == before
    with pytest.raises(UserError, match="no change"):
        fresh.ask("confirm_network", local_address="10.0.0.5")


def test_the_hotspot_comes_with_no_network_and_leads_to_wifi(fresh):
    fresh.wifi = {"Home; 5G": "192.168.1.7/24"}
    fresh.wait(55)
    assert HOTSPOT not in fresh.addresses()
    fresh.wait(10)
    fresh.phones = 1
    assert HOTSPOT in fresh.addresses()
    assert fresh.ask("describe")["networks_in_range"] == ["Home; 5G"]

    try_out(fresh, wifi_ssid="mistyped", wifi_password="open sesame")
    fresh.wait(170)
    assert HOTSPOT not in fresh.addresses()
    fresh.wait(10)
    assert HOTSPOT in fresh.addresses() and fresh.ask("summary")["network_was_undone"]

    try_out(fresh, wifi_ssid="Home; 5G", wifi_password="open sesame")
    fresh.ask("confirm_network", local_address="192.168.1.7")
    fresh.wait(100)
    assert fresh.addresses() == [*ALWAYS, "192.168.1.7/24"]
    said = json.dumps([fresh.ask("describe"), fresh.ran])
    assert "sesame" not in said and "long enough" not in said
    assert (fresh.root / KEPT / "network.json").stat().st_mode & 0o777 == 0o600
    assert "powersave=2" in (fresh.root / PROFILES / "pixelbridge-wifi.nmconnection").read_text()


def test_the_hotspot_gives_way_to_a_network_but_never_under_a_phone(fresh):
    fresh.wait(65)
    fresh.lease, fresh.phones = "192.168.1.9/24", 1
    fresh.wait(300)
    assert HOTSPOT in fresh.addresses()
    fresh.phones = 0
    fresh.wait(5)
    assert HOTSPOT not in fresh.addresses()


def test_after_a_power_cut_a_router_that_starts_late_is_found(fresh):
    fresh.wifi = {"home": "192.168.1.7/24"}
    try_out(fresh, wifi_ssid="home")
    fresh.ask("confirm_network", local_address="192.168.1.7")
    in_range, fresh.wifi = fresh.wifi, {}
    fresh.boot().wait(100)
    assert HOTSPOT in fresh.addresses()
    fresh.wifi = in_range
    fresh.wait(160)
    assert fresh.addresses()[-1] == "192.168.1.7/24"


def test_there_is_no_hotspot_with_no_password_until_the_card_gives_one(fresh):
    fresh.put(f"{KEPT}/network.json", "{damaged")
    fresh.boot().wait(100)
    assert fresh.addresses() == ALWAYS
    file = fresh.put("boot/firmware/pixelbridge-hotspot.txt", "from the card\r\n")
    fresh.boot().wait(100)
    assert (HOTSPOT in fresh.addresses(), file.exists()) == (True, False)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"wired_address": "10.0.0.5"}, "with its mask"),
        ({"wired_address": "10.0.0.255/24"}, "first or last"),
        ({"wired_address": "127.0.0.5/8"}, "no machine"),
        ({"wired_address": "172.27.77.9/24"}, "hotspot"),
        ({"wired_address": FIXED, "wired_gateway": "10.0.1.1"}, "router"),
        ({"wired_address": FIXED, "wired_dns": "1.1.1.1\n[vpn]"}, "not an address"),
        ({"wired_address": FIXED, "wifi_address": "10.0.0.5/8"}, "same address"),
        ({"wifi_ssid": "x" * 33}, "32 bytes"),
        ({"wifi_ssid": "x", "wifi_password": "short"}, "8 to 63"),
        ({"wifi_ssid": "x", "country": None}, "needs a country"),
        ({"country": "-h"}, "two letters"),
        ({"name": "--help"}, "letters, digits"),
        ({"name": "a\n1.2.3.4 b"}, "letters, digits"),
        ({"hotspot": "yes"}, "true or false"),
    ],
)
def test_a_bad_setting_is_refused_with_its_fix(fresh, settings, words):
    with pytest.raises(UserError, match=words):
        fresh.ask("try_network", **settings)
    assert fresh.ask("summary")["network_confirm_within_s"] is None


def test_a_password_stays_with_its_network_and_gives_the_standard_key():
    first = NetworkSettings().changed(
        {"wifi_ssid": "IEEE", "wifi_password": "password", "country": "uk"}
    )
    assert first.changed({"wifi_address": FIXED}).wifi_password == "password"
    assert (first.changed({"wifi_ssid": "other"}).wifi_password, first.country) == (None, "GB")
    # The test vector of IEEE 802.11i.
    assert (
        "psk=f42c6fc52df0ebef9ebb4b90b38a5f902e83fe1b"
        in keyfiles(first, None, "a")["pixelbridge-wifi"]
    )


@given(st.text(max_size=12), st.text(" \\\n[]=;#abcdefgh", min_size=8, max_size=12))
def test_no_name_or_password_adds_to_a_profile(ssid, password):
    def shape(ssid, password):
        given = {"wifi_ssid": ssid, "wifi_password": password, "country": "GB"}
        profile = configparser.ConfigParser()
        profile.read_string(
            keyfiles(NetworkSettings().changed(given), None, "a")["pixelbridge-wifi"]
        )
        return {section: list(keys) for section, keys in profile.items()}

    with suppress(UserError):
        assert shape(f"x{ssid}", password) == shape("plain", "password")


def imagers_profile(kind, ssid="104;"):
    profile = configparser.ConfigParser()
    sections = {"connection": {"id": "preconfigured", "type": kind}, "ipv4": {"method": "auto"}}
    profile.read_dict(sections | {"wifi": {"ssid": ssid}})
    return profile


def test_the_old_networks_address_confirms_nothing(fresh):
    fresh.wifi = {"h": "192.168.1.7/24", "new": "192.168.1.7/24"}
    fresh.ask("try_network", wifi_ssid="new")
    fresh.wait(2)
    with pytest.raises(UserError, match="still being made"):
        fresh.ask("confirm_network", local_address="192.168.1.7")
    fresh.wait(3)
    # As after a wrong password, when NetworkManager falls back on another profile.
    fresh.active["wlan0"] = imagers_profile("wifi")
    with pytest.raises(UserError, match="does not show"):
        fresh.ask("confirm_network", local_address="192.168.1.7")


def test_an_early_undo_brings_the_hotspot_back_at_once(fresh):
    fresh.wait(65)
    try_out(fresh, wifi_ssid="mistyped")
    fresh.ask("undo_network")
    fresh.wait(3)
    assert HOTSPOT in fresh.addresses()


def test_the_cable_is_taken_from_a_profile_that_got_there_first(fresh, monkeypatch):
    fresh.active["eth0"] = fresh._loaded["preconfigured"] = imagers_profile("ethernet")
    monkeypatch.setattr(fresh, "_reload", lambda: None)
    fresh.helper = RootHelper(fresh)
    fresh.wait(1)
    assert fresh.addresses() == ALWAYS


@pytest.mark.parametrize("what_fails", ["nmcli", "the disk"])
def test_an_undo_is_tried_until_it_has_worked(fresh, monkeypatch, what_fails):
    try_out(fresh, wired_address=FIXED, hotspot=False)
    fresh.ask("undo_network")
    with pytest.raises(UserError, match="undone"):
        fresh.ask("confirm_network", local_address="10.0.0.5")

    def nmcli(words):
        raise ProgramFailed("nmcli failed")

    def write(name, *rest, real=fresh.write):
        if name.startswith("/etc"):
            raise OSError(28, "No space left on device")
        real(name, *rest)

    with monkeypatch.context() as patched:
        patched.setattr(fresh, *(("_nmcli", nmcli) if what_fails == "nmcli" else ("write", write)))
        fresh.wait(12)
        assert (FIXED in fresh.addresses()) == (what_fails == "nmcli")
    fresh.wait(5)
    assert fresh.addresses() == ALWAYS


def test_a_new_hotspot_password_is_in_force_at_once(fresh):
    fresh.wait(65)
    old_key = fresh.active["wlan0"]["wifi-security"]["psk"]
    try_out(fresh, hotspot_password="another one")
    assert fresh.active["wlan0"]["wifi-security"]["psk"] != old_key


def test_wifi_that_has_not_joined_is_not_saved_along_with_the_cable(fresh):
    try_out(fresh, wired_address=FIXED, wifi_ssid="out of range")
    with pytest.raises(UserError, match="has not joined"):
        fresh.ask("confirm_network", local_address="10.0.0.5")
