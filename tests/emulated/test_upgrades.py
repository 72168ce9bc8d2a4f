"""The real installer on a running system: upgrades that work and that fail, and an uninstall."""

from tests.emulated import releases
from tests.emulated.appliance import PATCH, STATE, TOKEN, UNIT, strip_patch
from tests.emulated.releases import FIRST, THIS

BROKEN = "/root/broken"
INSTALLED = f"readlink /opt/pixelbridge/current; ls /opt/pixelbridge; cat {UNIT}"
OWN_FILES = f"cat {PATCH} {TOKEN}; stat -c '%a %U' {PATCH} {TOKEN}"


def test_a_release_that_does_not_run_is_rolled_back(pi):
    before = pi.run(INSTALLED)
    pi.run(f"rm -rf {BROKEN}; cp -al {THIS} {BROKEN}")
    # `check` never imports this module. sed replaces a file, so its other hard links stay.
    pi.run(f"""
        sed -i '1i raise RuntimeError("a broken release")' {BROKEN}/bridge/cli/run.py
        sed -i 's/^Description=/&broken /' {BROKEN}/scripts/system/pixelbridge.service
    """)
    releases.prebuild(pi, BROKEN)
    assert "rolled back" in pi.install(BROKEN, status=1)
    assert "a broken release" in pi.run("journalctl -u pixelbridge -n 100 --no-pager")
    assert pi.run(INSTALLED) == before
    assert (pi.unit("ActiveState"), "broken" in pi.unit("Description")) == ("active", False)
    pi.assert_lights()


def test_an_upgrade_from_the_first_release_keeps_the_patch_and_the_token(pi):
    pi.install(THIS, "--uninstall")
    pi.run(f"rm -r {STATE} {TOKEN}; userdel pixelbridge")
    patch = "# The operator's own.\n" + strip_patch(universe=6)
    pi.write(PATCH, patch)
    releases.prebuild(pi, FIRST)
    pi.install(FIRST)
    assert "patch_source" not in pi.status()
    own, token = pi.run(OWN_FILES), pi.run(f"cat {TOKEN}").strip()

    releases.prebuild(pi, THIS)
    assert "Installed." in pi.install()
    assert pi.run(OWN_FILES) == own
    assert (pi.status()["patch_source"], pi.run(f"cat {STATE}/last-good.yaml")) == ("file", patch)
    assert pi.request("/api/reload", "POST", token=token)[0] == 200
    assert len(pi.run("ls /opt/pixelbridge").split()) == 2
    pi.assert_lights(universe=6)


def test_an_uninstall_darkens_the_chain_and_leaves_only_the_patch_and_the_token(pi):
    own = pi.run(OWN_FILES)
    pi.assert_lights()
    with pi.leds() as frames:
        assert any(frames()[-1])
        assert "Removed." in pi.install(THIS, "--uninstall")
        assert frames()[-1] == bytes(9)
    assert (pi.unit("LoadState"), pi.unit("ActiveState")) == ("not-found", "inactive")
    assert pi.run("pgrep -u pixelbridge; ss -Hltun", status=None) == ""
    left = pi.run("find /etc /opt /usr/local /run/pixelbridge* -name '*pixelbridge*' 2>&- || true")
    assert left.split() == ["/etc/pixelbridge"]
    assert pi.run(OWN_FILES) == own
