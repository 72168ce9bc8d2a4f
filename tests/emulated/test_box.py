"""A card image's first boot, and updates, on a real systemd and dpkg."""

import pytest

from tests.emulated.appliance import PATCH, TOKEN
from tests.emulated.debian import output
from tests.emulated.guest import until
from tests.support.packages import repack, replacing, signature

ELF_AARCH64 = 183
HELPER_PID = "systemctl show -P MainPID pixelbridge-helper"
INSTALLED = f"""
    dpkg-query -W -f '${{Status}} ${{Version}}\\n' pixelbridge
    readlink /opt/pixelbridge/current; ls /opt/pixelbridge
    find /etc/systemd/system -name 'pixelbridge*' | sort
    cat /etc/systemd/system/pixelbridge.service {PATCH} {TOKEN}
"""


def upload(box, package, signed):
    headers = {"Signature": signed, "Content-Type": "application/octet-stream"}
    return box.request(
        "/api/update", "PUT", token=box.token, body=package.read_bytes(), headers=headers
    )


def outcome(box):
    def ended():
        system = box.try_request("/api/system", token=box.token)
        return system and system["update"]["state"] != "installing" and system["update"]

    return until(ended, "the update to end", 900)


@pytest.mark.parametrize("python", ["3.11", "3.13"])
def test_the_package_has_arm64_code_for_each_python(workshop, tmp_path, python):
    output("dpkg-deb", "--extract", workshop.package, tmp_path)
    for archive in tmp_path.glob(f"usr/lib/pixelbridge/python{python}/*.tar.gz"):
        output("tar", "-xf", archive, "-C", tmp_path, "--wildcards", "*.so")
    libraries = {path.name: path.read_bytes()[18] for path in tmp_path.rglob("*.so")}
    tag = f"cpython-{python.replace('.', '')}-aarch64-linux-gnu.so"
    assert {"_compiled.abi3.so", f"_rpi_ws281x.{tag}", f"_multiarray_umath.{tag}"} <= set(libraries)
    assert set(libraries.values()) == {ELF_AARCH64}


def test_the_first_boot_leads_to_lit_leds_with_no_login(new_box):
    box = new_box(first_boot=True)
    status = box.status(port=80)
    assert (status["healthy"], status["load"]["kernels"]) == (True, "c")
    with box.probe() as transfers:
        until(transfers, "a dark frame")
        dark = transfers()[-1]

        def is_lit():
            box.multicast(1, b"\xff" * 3)
            return transfers()[-1] != dark

        until(is_lit, "the first patch to show the console's levels")
    assert box.run(f"stat -c '%s %a %U' {TOKEN}") == "0 600 root\n"
    socket = box.run("stat -c '%a %U %G' /run/pixelbridge-helper.sock")
    assert socket == "660 root pixelbridge\n"
    assert box.run("hostname") != "raspberrypi\n"
    assert box.run("cat /proc/sys/net/ipv4/conf/{all,eth0}/rp_filter") == "0\n0\n"
    assert "pixelbridge" not in box.run("systemctl --failed; ls /var/lib/pixelbridge-helper")
    box.run("/opt/pixelbridge/current/bin/python -c 'import _rpi_ws281x as w; w.new_ws2811_t()'")
    box.claim()
    box.use_strip()
    box.assert_lights()


def test_an_unsigned_a_broken_and_a_good_update(box, workshop, tmp_path):
    box.claim()
    box.use_strip()
    before, token = box.run(INSTALLED), box.token
    good = repack(workshop.package, tmp_path / "good.deb", "3")
    output("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", tmp_path / "stranger")
    status, text = upload(box, good, signature(good, tmp_path / "stranger"))
    assert (status >= 400, "not signed" in text) == (True, True)
    assert box.run(INSTALLED) == before

    crash = replacing("bridge/cli/run.py", 'raise RuntimeError("a broken release")\n')
    broken = repack(workshop.package, tmp_path / "broken.deb", "2", crash)
    assert upload(box, broken, signature(broken, workshop.key))[0] < 300
    assert outcome(box)["state"] == "rolled_back"
    assert "a broken release" in box.run("journalctl -u pixelbridge --no-pager")
    assert box.run(INSTALLED) == before
    box.assert_lights()

    helper = box.run(HELPER_PID)
    assert upload(box, good, signature(good, workshop.key))[0] < 300
    assert outcome(box)["state"] == "installed"
    assert box.run(INSTALLED).startswith("install ok installed 3\nrelease-3\ncurrent\nrelease-3\n")
    assert box.run(HELPER_PID) != helper
    assert box.run(f"cat {TOKEN}").strip() == token
    box.assert_lights()


def test_a_power_cut_in_an_update_ends_with_the_old_version(box, workshop, tmp_path):
    def wreck(home):
        """Nothing of this version works, and it stops once it has switched over."""
        (home / "update").write_text("#!/bin/sh\nexit 1\n")
        (home / "setup").write_text(
            "#!/bin/sh\ncd /etc/systemd/system\n"
            "ln -sfn nowhere /opt/pixelbridge/current; : >pixelbridge.service\n"
            ": >pixelbridge-extra.service; sync; touch /run/switched; sleep 900\n"
        )

    box.claim()
    box.use_strip()
    before = box.run(INSTALLED)
    package = repack(workshop.package, tmp_path / "wreck.deb", "2", wreck)
    assert upload(box, package, signature(package, workshop.key))[0] < 300
    until(lambda: "switched" in box.run("ls /run"), "the update to switch over")
    box.cut_power()
    box.switch_on()
    update = outcome(box)
    assert (update["state"], "interrupted" in update["message"]) == ("rolled_back", True)
    assert box.run(INSTALLED) == before
    box.assert_lights()


def test_the_card_can_bring_a_package_and_allow_ws281x(box, workshop, tmp_path):
    box.run("sync")
    box.cut_power()
    older = repack(workshop.package, tmp_path / "older.deb", "0.5")
    box.put_on_card("pixelbridge_0.5_arm64.deb", older.read_bytes())
    box.put_on_card("pixelbridge-allow-ws281x.txt", "")
    box.switch_on()
    result = "cat /var/lib/pixelbridge-helper/update/result"
    until(lambda: not box.run(result).startswith("installing"), "the update to end", 900)
    assert box.run(result) == "installed\nVersion 0.5 is installed.\n"
    assert ".deb" not in box.run("ls /boot/firmware")
    assert (box.unit("User"), box.run(f"cat {TOKEN}")) == ("root", "")
    box.claim()
