"""Setting the installed service up over HTTP, from inside its sandbox."""

import json

from tests.emulated.appliance import PATCH, STATE, TOKEN, strip_patch
from tests.emulated.guest import until

CONFIG = "/boot/firmware/config.txt"


def test_a_patch_is_saved_from_the_sandbox_and_root_applies_its_boot_changes(pi, first_install):
    token, patch = pi.run(f"cat {TOKEN}").strip(), f"# From the page.\n{strip_patch(universe=7)}"
    assert f"http://10.77.0.2/#token={token}" in first_install.said
    assert pi.request("/api/patch", "PUT", token=token, body=patch)[0] == 200
    assert pi.run(f"cat {PATCH}") == pi.run(f"cat {STATE}/history/2.yaml") == patch

    inside = f"nsenter -m -t {pi.unit('MainPID')}"
    inside += " setpriv --reuid pixelbridge --regid pixelbridge --init-groups"
    pi.run(f"{inside} test -w {TOKEN.removesuffix('/token')}")
    pi.run(f"{inside} rm -f {TOKEN}", status=1)
    pi.run(f"{inside} touch {CONFIG}", status=1)

    draft = pi.request("/api/patch/draft", "POST", token=token, body=json.dumps({"text": patch}))
    assert "+dtoverlay=spi0-1cs" in json.loads(draft[1])["boot"]["diff"]
    assert pi.request("/api/boot", "POST", token=token)[0] == 202
    until(pi.has_stopped, "the reboot")
    pi.cut_power()
    pi.switch_on()
    assert "dtoverlay=spi0-1cs" in pi.run(f"cat {CONFIG}")
    pi.assert_lights(universe=7)
    assert pi.run("systemctl is-active pixelbridge-boot.path") == "active\n"
