"""Multicast, broadcast and changing links, in private network namespaces."""

import itertools
import socket
import subprocess
import time

import pytest
from zeroconf import Zeroconf

from tests.support import packets
from tests.support.live import last_frame, record
from tests.support.needs import program
from tests.support.patches import chain
from tests.support.process import COMMAND, wait_for

WITHOUT_PRIVILEGE = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"]


class Desk:
    def __init__(self, lan, cable=0):
        self._sock = lan.console.udp()
        source = socket.inet_aton(f"10.77.{cable}.1")
        self._sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, source)
        self._numbers = itertools.count()

    def multicast(self, universe, packet):
        self._sock.sendto(packet, (f"239.255.{universe >> 8}.{universe & 255}", 5568))

    def frame(self, level, universes=(1,), **fields):
        number = next(self._numbers)
        for universe in universes:
            self.multicast(universe, packets.sacn(universe, [level] * 510, number, **fields))

    def lights(self, tape, level, universes=(1,), patience=15):
        def shown():
            self.frame(level, universes)
            return set(last_frame(tape) or b"") == {level}

        return wait_for(shown, patience)


@pytest.fixture
def tape(tmp_path):
    return tmp_path / "tape"


@pytest.mark.parametrize("count", [61, 512])
def test_many_multicast_universes_with_default_sysctls_and_no_privilege(lan, launch, tape, count):
    lan.cable()
    segments = [{"pixels": 1, "universe": n + 1} for n in range(count)]
    prefix = [*lan.pi.prefix, *WITHOUT_PRIVILEGE]
    launch.bridge(chain(segments=segments, output=record(tape)), prefix=prefix).ready()
    assert Desk(lan).lights(tape, 9, range(1, count + 1))


@pytest.mark.parametrize("bind", [[], "eth0", "10.77.0.2"])
def test_data_flows_after_a_late_link_a_flap_and_a_new_address(lan, launch, tape, bind):
    keys = {"prefix": lan.pi.prefix, "inputs": {"bind": bind}}
    launch.bridge(chain(output=record(tape)), **keys).ready()
    lan.cable()
    desk = Desk(lan)
    assert desk.lights(tape, 1, patience=2)
    lan.pi.ip("link set eth0 down")
    time.sleep(0.2)
    lan.pi.ip("link set eth0 up")
    assert desk.lights(tape, 2, patience=2)
    lan.pi.ip("address flush dev eth0")
    lan.pi.ip("address add 10.77.0.9/24 dev eth0")
    time.sleep(0.2)
    assert desk.lights(tape, 3, patience=2)
    lan.pi.ip("link delete eth0")
    lan.cable()
    assert Desk(lan).lights(tape, 4, patience=2)


def test_only_the_listed_interfaces_are_heard_and_each_replies_with_its_own_address(
    lan, launch, tape
):
    for number in range(3):
        lan.cable(number)
    keys = {"prefix": lan.pi.prefix, "inputs": {"bind": ["eth0", "10.77.1.2"]}}
    launch.bridge(chain(output=record(tape)), **keys).ready()
    console = lan.console.udp(port=6454)
    console.sendto(packets.artdmx(1, [255] * 3), ("10.77.2.2", 6454))
    Desk(lan, 2).frame(255)
    for number in (0, 1):
        assert Desk(lan, number).lights(tape, 1 + number)
        console.sendto(packets.artpoll(), (f"10.77.{number}.255", 6454))
        reply = next(r for r in iter(lambda: console.recv(999), None) if r[9] == 0x21)
        assert socket.inet_ntoa(reply[10:14]) == f"10.77.{number}.2"
        assert any(reply[201:207])


def test_a_packet_on_the_wrong_group_goes_by_the_universe_in_it(lan, launch, tape):
    """pyartnet 2.0 sends universe 255 to the group of 256."""
    lan.cable()
    launch.bridge(
        chain(pixels=171, universe=255, output=record(tape)), prefix=lan.pi.prefix
    ).ready()
    Desk(lan).multicast(256, packets.sacn(255, [9] * 510))
    assert wait_for(lambda: last_frame(tape) == bytes([9] * 510 + [0] * 3))


def test_a_named_sync_address_is_joined(lan, launch):
    lan.cable()
    bridge = launch.bridge(chain(), prefix=lan.pi.prefix).ready()
    desk, numbers = Desk(lan), itertools.count()

    def in_sync():
        desk.frame(1, sync=900)
        desk.multicast(900, packets.sacn_sync(900, next(numbers)))
        return "is in sync" in bridge.log

    assert wait_for(in_sync)


def test_ipv6_multicast_on_request(lan, launch, tape):
    lan.cable()
    lan.console.ip("address add fd77::1/64 dev eth0 nodad")
    launch.bridge(
        chain(output=record(tape)), prefix=lan.pi.prefix, inputs={"sacn": {"ipv6": True}}
    ).ready()
    sock = lan.console.udp("fd77::1")

    def shown():
        sock.sendto(packets.sacn(1, [6] * 3), ("ff18::8300:1", 5568))
        return last_frame(tape) == bytes([6] * 3)

    assert wait_for(shown)


def test_a_bridge_bound_to_loopback_joins_and_announces_nothing(lan, launch):
    lan.cable()
    launch.bridge(chain(), prefix=lan.pi.prefix, inputs={"bind": "127.0.0.1"}).ready()
    time.sleep(0.5)
    groups = subprocess.check_output([*lan.pi.prefix, "ip", "-4", "maddress"], text=True)
    sockets = subprocess.check_output([*lan.pi.prefix, "ss", "-Hltun"], text=True)
    assert {line.split()[1] for line in groups.splitlines() if "inet" in line} == {"224.0.0.1"}
    assert [line.split()[4].split(":")[0] for line in sockets.splitlines()] == ["127.0.0.1"] * 5


def test_the_page_is_announced_by_mdns(lan, launch):
    lan.cable()
    launch.bridge(chain(), prefix=lan.pi.prefix, name="porch").ready()

    def look_up():
        with Zeroconf(interfaces=["10.77.0.1"]) as zeroconf:
            name = "porch (pixelbridge)._http._tcp.local."
            return zeroconf.get_service_info("_http._tcp.local.", name, 10_000)

    service = lan.console.call(look_up)
    assert (service.parsed_addresses(), service.port) == (["10.77.0.2"], 8080)


def test_monitor_follows_discovery_and_shows_names_as_text(lan, launch):
    lan.cable()
    monitor = launch(*lan.pi.prefix, *COMMAND, "monitor")
    desk = Desk(lan)

    def listed():
        desk.multicast(64214, packets.sacn_discovery([700]))
        desk.frame(1, [700], name="[red]desk[/oops]", priority=123)
        return [line.split() for line in monitor.log.splitlines() if " 700 " in line]

    assert wait_for(listed)[0][:5] == ["700", "sACN", "[red]desk[/oops]", "10.77.0.1", "123"]
    assert monitor.stop() == 0


def test_tshark_decodes_our_poll_replies(lan, launch, tmp_path):
    tshark = program("tshark")
    lan.cable()
    launch.bridge(chain(pixels=510, universe=15), prefix=lan.pi.prefix, name="porch").ready()
    capture = tmp_path / "replies.pcap"
    options = ["-i", "eth0", "-f", "udp port 6454 and src 10.77.0.2", "-c", "3", "-w", capture]
    sniffer = launch(*lan.console.prefix, tshark, *options)
    wait_for(lambda: "Capture started" in sniffer.log)
    lan.console.udp(port=6454).sendto(packets.artpoll(), ("10.77.0.255", 6454))
    assert sniffer.wait() == 0
    decoded = subprocess.check_output([tshark, "-V", "-r", capture, "-O", "artnet"], text=True)
    assert "malformed" not in decoded.lower()
    assert "Expert Info" not in decoded
    for expected in ("Short Name: porch", "IP Address: 10.77.0.2", "Number of Ports: 1"):
        assert decoded.count(expected) >= 3
    assert all(f"Universe of output port 1: {universe}]" in decoded for universe in (15, 16, 17))


def test_the_service_names_other_universes_and_monitor_works_beside_it(lan, launch):
    lan.cable()
    bridge = launch.bridge(chain(), prefix=lan.pi.prefix).ready()
    desk, unicast = Desk(lan), lan.console.udp()
    wait_for(lambda: desk.multicast(64214, packets.sacn_discovery([700])) or "700" in bridge.log)
    monitor = launch(*lan.pi.prefix, *COMMAND, "monitor")

    def heard():
        desk.multicast(64214, packets.sacn_discovery([700]))
        desk.frame(1, [700])
        unicast.sendto(packets.artdmx(1, [1]), ("10.77.0.2", 6454))
        return " 700 " in monitor.log and "Art-Net" in monitor.log

    wait_for(heard)
    wait_for(lambda: "Art-Net source at 10.77.0.1 started" in bridge.log)
    assert monitor.stop() == 0
