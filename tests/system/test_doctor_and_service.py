"""`doctor` beside an installed service, on a stand-in file tree."""

import pytest

from tests.support.live import record
from tests.support.patches import chain, on_loopback, patch_text
from tests.support.process import COMMAND, cli
from tests.support.standin import StandIn

RUNNING = "ActiveState=active SubState=running UnitFileState=enabled NRestarts=0"


class Installed(StandIn):
    def __init__(self, root, launch):
        super().__init__(root, "pi5")
        self._launch, self.patch = launch, root / "etc/pixelbridge/patch.yaml"
        self.put("etc/systemd/system/pixelbridge.service")
        self.put("run/systemd/system/present")
        self.put("run/pixelbridge/present")
        self.put("sys/fs/cgroup/system.slice/pixelbridge.service/cgroup.procs", "431")
        self.put("etc/passwd", "pixelbridge:x:990:990::/:/bin/false\n")
        self.put("etc/group", "spi:x:989:pixelbridge\n")
        self.write(chain())
        self.systemd_says(RUNNING)

    def write(self, *chains):
        self.put("etc/pixelbridge/patch.yaml", patch_text(*chains, **on_loopback()))

    def systemd_says(self, words):
        self.put("usr/bin/systemctl", f"#!/bin/sh\nprintf '%s\\n' {words}\n")
        (self.root / "usr/bin/systemctl").chmod(0o755)

    def start(self, token="secret"):
        places = ["--socket", self.root / "run/pixelbridge/control", "--state-dir", self.root / "s"]
        command = [*COMMAND, "run", self.patch, "--keep-going", *places]
        return self._launch(*command, env={"PIXELBRIDGE_TOKEN": token}).ready()

    def doctor(self):
        result = cli("doctor", "--root", self.root)
        return result.exit_code, result.stdout


@pytest.fixture
def pi(tmp_path_factory, launch):
    # A socket's path must be short.
    return Installed(tmp_path_factory.mktemp("pi"), launch)


def test_a_service_that_runs_its_patch_has_no_fault_until_the_file_is_edited(pi):
    pi.start()
    assert pi.doctor()[0] == 0
    pi.write(chain(pixels=2))
    assert "edited since the service read it" in pi.doctor()[1]


@pytest.mark.parametrize(
    ("state", "expected"),
    [
        (RUNNING, "no bridge answers"),
        (RUNNING.replace("enabled", "disabled"), "will not start at boot"),
        ("ActiveState=activating SubState=auto-restart NRestarts=41", "41 restarts"),
        ("ActiveState=inactive SubState=dead UnitFileState=enabled", "systemctl start"),
    ],
)
def test_what_systemd_says_is_reported(pi, state, expected):
    pi.systemd_says(state)
    status, report = pi.doctor()
    assert (status, expected in report) == (1, True)


@pytest.mark.parametrize(("name", "mode"), [("patch.yaml", 0o600), (".", 0o700)])
def test_a_patch_that_the_services_user_cannot_read_is_a_fault(pi, name, mode):
    pi.start()
    (pi.patch.parent / name).chmod(mode)
    status, report = pi.doctor()
    assert (status, "user cannot read" in report, "chmod a+rX" in report) == (1, True, True)


def test_a_device_that_the_services_user_cannot_write_is_a_fault(pi):
    pi.write(chain(output={"driver": "spi"}))
    assert "user cannot write to /dev/spidev0.0" in pi.doctor()[1]
    (pi.root / "dev/spidev0.0").chmod(0o666)
    assert "user cannot write" not in pi.doctor()[1]


def test_what_the_running_bridge_knows_is_reported(pi):
    pi.write(chain(name="roof", output=record(pi.root / "usr")))
    pi.start(token="")
    report = pi.doctor()[1]
    assert "chain roof: cannot open" in report
    assert "has no token" in report


def test_a_bad_patch_is_reported_with_what_the_service_is_running(pi):
    pi.start().stop()
    pi.write(chain(pixles=1))
    pi.start()
    status, report = pi.doctor()
    assert (status, "runs the last one that worked" in report) == (2, True)
