"""An appliance's network, with the real NetworkManager, a DHCP server and simulated radios."""

import json
import shlex
import socket
import time

import pytest
from zeroconf import DNSAddress, DNSIncoming, DNSOutgoing, DNSQuestion

from tests.emulated.boxes import HOTSPOT_PASSWORD
from tests.emulated.guest import CONSOLE, until
from tests.support.needs import program

NAME, LEASE, FIXED = "pixelbridge-123456", "10.77.0.60", "10.77.0.50"
IN_PHONE = "ip netns exec phone"
_A_RECORD, _INTERNET = 1, 1
_ASK = """
import http.client, sys
address, method, path, host, token, body = sys.argv[1:]
connection = http.client.HTTPConnection(address, timeout=60)
connection.request(method, path, body, {"Host": host, "Authorization": "Bearer " + token})
answer = connection.getresponse()
print(answer.status, answer.getheader("Location"), answer.read().decode())
"""


@pytest.fixture
def start_dhcp(launch):
    def start(box):
        options = [
            "--no-daemon",
            "--conf-file=/dev/null",
            "--port=0",
            "--leasefile-ro",
            "--no-ping",
        ]
        options += ["--interface=tap0", f"--dhcp-range={LEASE},{LEASE},255.255.255.0,2m"]
        return launch(*box.console.prefix, program("dnsmasq"), *options)

    return start


def send(box, method, path, **fields):
    status, text = box.request(path, method, token=box.token, body=json.dumps(fields))
    return status, json.loads(text)


def addresses(box):
    """Read them over the serial port, which works whatever has become of the network."""
    links = json.loads(box.run("ip -json -4 address"))
    return {each["local"] for link in links for each in link["addr_info"]} - {"127.0.0.1"}


def look_up(box, name):
    """Ask for a name by mDNS, as a simple resolver does."""
    question = DNSOutgoing(0, multicast=False)
    question.add_question(DNSQuestion(f"{name}.local.", _A_RECORD, _INTERNET))
    with box.console.udp("2.0.0.1") as sock:
        sock.settimeout(3)
        sock.sendto(question.packets()[0], ("224.0.0.251", 5353))
        try:
            answers = DNSIncoming(sock.recv(2000)).answers()
        except TimeoutError:
            return set()
    return {socket.inet_ntoa(each.address) for each in answers if isinstance(each, DNSAddress)}


def test_the_cable_with_no_late_and_lost_dhcp_and_a_wrong_and_a_right_address(box, start_dhcp):
    own = box.address
    until(lambda: len(addresses(box)) == 2, "the link-local address")
    [link_local] = addresses(box) - {own}
    assert link_local.startswith("169.254.") and box.run("hostname") == f"{NAME}\n"
    for name in (NAME, "pixelbridge"):
        until(lambda name=name: look_up(box, name) == {own, link_local}, f"{name}.local")
    box.claim()
    until(lambda: not look_up(box, "pixelbridge"), "the shared name to go")

    # The console's multicast comes from 10.77.0.1, and there is no gateway.
    box.use_strip()
    box.assert_lights()

    def is_hinted():
        box.multicast(1, b"\1")
        return f"Data from {CONSOLE} is heard" in str(box.status()["hints"])

    until(is_hinted, "the hint about replies")

    server = start_dhcp(box)
    until(lambda: addresses(box) == {own, link_local, LEASE}, "the late lease")
    until(lambda: look_up(box, NAME) == {LEASE, link_local}, "the name to follow the lease")

    assert send(box, "PUT", "/api/network", wired_address="192.0.2.9/24")[1]["hosts"] == [
        "192.0.2.9"
    ]
    until(lambda: "192.0.2.9" in addresses(box), "the wrong address")
    box.wait_for_page()
    assert send(box, "POST", "/api/network/confirm")[0] >= 400
    until(lambda: LEASE in addresses(box), "the wrong address to be undone")
    assert "192.0.2.9" not in addresses(box)

    server.stop()
    until(lambda: LEASE not in addresses(box), "the lease to run out")
    assert own in addresses(box)

    assert send(box, "PUT", "/api/network", wired_address=f"{FIXED}/24", name="porch")[0] == 200
    box.address = FIXED
    until(
        lambda: box.try_request("/api/network/confirm", method="POST", token=box.token), "keeping"
    )
    until(lambda: FIXED in look_up(box, "porch"), "the new name")
    assert box.status()["name"] == "porch"
    box.run("nmcli connection up pixelbridge-wired; sleep 5")
    assert box.run("hostname") == "porch\n"
    box.run("sync")
    box.cut_power()
    box.put_on_card("pixelbridge-token.txt", "from-the-card\r\n")
    box.switch_on()
    assert send(box, "GET", "/api/system")[0] == 401
    box.token = "from-the-card"
    assert send(box, "GET", "/api/system")[1]["name"] == "porch"
    box.assert_lights()


def from_phone(box, address, method, path, host=None, **fields):
    words = [address, method, path, host or address, box.token, json.dumps(fields)]
    return box.run(f"{IN_PHONE} python3 -S -c {shlex.join([_ASK, *words])}", status=None)


def use_phones_radio(box, address, settings):
    box.write("/run/phone.conf", f"network={{\n{settings}\n}}\n")
    box.run(f"""
        [ ! -e /run/phone.pid ] || {{ kill $(</run/phone.pid); sleep 3; }}
        {IN_PHONE} ip address flush dev wlan1
        {IN_PHONE} wpa_supplicant -B -P /run/phone.pid -i wlan1 -c /run/phone.conf
        {IN_PHONE} ip address add {address}/24 dev wlan1
    """)


def test_a_phone_joins_the_hotspot_and_moves_the_box_to_wifi(box):
    box.claim()
    box.run("""
        modprobe mac80211_hwsim radios=2
        ip netns add phone
        iw phy phy1 set netns name phone
    """)
    until(lambda: "172.27.77.1" in addresses(box), "the hotspot")
    use_phones_radio(box, "172.27.77.9", f'ssid="{NAME}"\npsk="{HOTSPOT_PASSWORD}"')
    until(lambda: "Connected" in box.run(f"{IN_PHONE} iw dev wlan1 link"), "the phone to join")
    lease = f"{IN_PHONE} busybox udhcpc -i wlan1 -n -q -s /bin/true"
    until(lambda: "lease of 172.27.77." in box.run(lease, status=None), "a lease for the phone")
    found = box.run(f"{IN_PHONE} busybox nslookup -type=a captive.example 172.27.77.1")
    assert "172.27.77.1" in found.partition("captive.example")[2]
    portal = from_phone(box, "172.27.77.1", "GET", "/generate_204", "captive.example")
    assert portal.startswith("302 http://172.27.77.1/hotspot.html")

    ssid, password = "Home; \\ 5G", " open # sesame"
    wifi = {"wifi_ssid": ssid, "wifi_password": password, "wifi_address": "192.168.9.2/24"}
    assert from_phone(box, "172.27.77.1", "PUT", "/api/network", **wifi).startswith("200")
    router = f'ssid={ssid.encode().hex()}\npsk="{password}"\nmode=2\nfrequency=2412\nproto=RSN'
    use_phones_radio(box, "192.168.9.1", f"{router}\nkey_mgmt=WPA-PSK\npairwise=CCMP")
    until(
        lambda: from_phone(box, "192.168.9.2", "POST", "/api/network/confirm").startswith("200"),
        "the change to be kept over Wi-Fi",
    )
    assert "172.27.77.1" not in addresses(box)
    assert box.run("iw dev wlan0 get power_save").strip() == "Power save: off"
    assert "sesame" not in box.run("journalctl --no-pager")


def test_the_clock_verify_restart_and_shutdown_from_the_page(box):
    box.claim()
    box.use_strip()
    later = time.time() + 86400
    assert send(box, "PUT", "/api/clock", time=later, zone="Asia/Calcutta")[0] == 200
    system = send(box, "GET", "/api/system")[1]
    assert (system["zone"], system["time_source"]) == ("Asia/Kolkata", "hand")
    assert 0 <= system["time"] - later + 1 < 120

    status, steps = send(box, "GET", "/api/verify")
    assert (status, steps["problems"]) == (200, [])
    pid = box.unit("MainPID")
    assert send(box, "POST", "/api/verify", chain="strip")[0] == 200
    until(lambda: box.unit("MainPID") not in (pid, "0"), "the bridge to come back", 900)
    box.wait_for_page()
    # No jumper is fitted, so the right result is a failure that was measured.
    report = "\n".join(send(box, "GET", "/api/system")[1]["verify_report"])
    assert "Testing 'strip'" in report and "Traceback" not in report
    assert "FAIL" in report
    box.assert_lights()

    pid = box.unit("MainPID")
    assert send(box, "POST", "/api/power", action="restart")[0] == 200
    until(lambda: box.unit("MainPID") not in (pid, "0"), "the restart")
    box.wait_for_page()
    assert send(box, "POST", "/api/power", action="shutdown")[0] == 200
    until(box.has_stopped, "the shutdown")
    box.cut_power()
