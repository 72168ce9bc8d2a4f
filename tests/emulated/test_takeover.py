"""The package on a system that scripts/install has set up, and its removal."""

import shutil
from contextlib import ExitStack

from tests.emulated import image, releases
from tests.emulated.appliance import PATCH, STATE, TOKEN, Appliance, strip_patch
from tests.emulated.conftest import prepare
from tests.support.cards import run

OWN_FILES = f"cat {PATCH} {TOKEN} {STATE}/own; stat -c '%a %U' {PATCH} {TOKEN}"
LEFT = "find /etc /opt /usr/l* /var/lib/pixel* /run/pixel* -name '*pixelbridge*' 2>&- || true"


def test_the_package_takes_over_a_script_install_and_can_be_removed(workshop, tmp_path_factory):
    with ExitStack() as stack:
        folder, console = prepare(stack, tmp_path_factory)
        releases.pack(folder / "parcel")
        shutil.copy(workshop.package, folder)
        run("tar", "-rf", folder / "parcel", "-C", folder, "pixelbridge.deb")
        image.copy_to(folder)
        pi = Appliance(folder, console)
        stack.callback(pi.cut_power)
        pi.boot()
        releases.unpack(pi)
        pi.install()
        pi.apply(strip_patch(universe=2))
        pi.run(f"echo kept >{STATE}/own")
        own, token = pi.run(OWN_FILES), pi.run(f"cat {TOKEN}").strip()
        script_release = pi.run("readlink /opt/pixelbridge/current")

        assert f"#token={token}" in pi.run("dpkg --install /root/pixelbridge.deb")
        assert pi.run(OWN_FILES) == own
        assert script_release not in pi.run("ls /opt/pixelbridge")
        assert pi.request("/api/reload", "POST", token=token)[0] == 200
        pi.assert_lights(universe=2)
        assert pi.run("find /run/NetworkManager -type f 2>&- || true; hostname") == "pi\n"
        assert "apt remove" in pi.install(status=2)

        pi.run("dpkg --remove pixelbridge")
        assert (pi.unit("LoadState"), pi.run(OWN_FILES)) == ("not-found", own)
        assert pi.run("pgrep -f 'pixelbridg[e]'; ss -Hltun", status=None) == ""
        pi.run("dpkg --purge pixelbridge")
        assert pi.run(LEFT) == ""
