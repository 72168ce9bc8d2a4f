"""One guest for the whole run, since a boot and an install take minutes."""

import os
import shutil
import subprocess
from contextlib import ExitStack
from typing import NamedTuple

import pytest

from tests.emulated import image, releases, wheels
from tests.emulated.appliance import PATCH, Appliance, strip_patch
from tests.support.namespaces import Node
from tests.support.needs import missing, program

PROGRAMS = ("apt-get", "cpio", "debugfs", "depmod", "dtc", "e2fsck", "git", "ip", "mke2fs")
PROGRAMS += ("qemu-system-aarch64", "setpriv", "systemctl", wheels.PYTHON)


class FirstInstall(NamedTuple):
    said: str
    ports: dict[int, int]
    status: dict


@pytest.fixture(scope="session")
def guest(tmp_path_factory):
    """A machine that has booted, with the checkouts on it and nothing installed."""
    for name in PROGRAMS:
        program(name)
    if not os.path.exists("/dev/net/tun"):
        missing("the guest's cable needs /dev/net/tun")
    with ExitStack() as stack:
        try:
            console = Node()
        except subprocess.CalledProcessError:
            missing("making network namespaces needs root")
        stack.callback(console.delete)
        folder = tmp_path_factory.mktemp("guest")
        stack.callback(shutil.rmtree, folder)
        releases.pack(folder / "parcel")
        image.copy_to(folder)
        machine = Appliance(folder, console)
        stack.callback(machine.cut_power)
        machine.boot()
        releases.unpack(machine)
        yield machine


@pytest.fixture(scope="session")
def first_install(guest):
    """The one install that builds its release, and how it left things before any test."""
    said = guest.install()
    releases.keep_build(guest)
    ports = {port: guest.request("/", port=port)[0] for port in (80, 8080)}
    return FirstInstall(said, ports, guest.status())


@pytest.fixture
def pi(guest, first_install):
    """The service, installed from this checkout and running `strip_patch()`."""
    if guest.unit("LoadState") != "loaded":
        releases.prebuild(guest, releases.THIS)
        guest.install()
    guest.run(f"chmod 644 {PATCH}; systemctl start pixelbridge")
    if guest.run(f"cat {PATCH}") != strip_patch() or guest.status()["reload_error"]:
        guest.apply(strip_patch())
    yield guest
    # Shown if the test fails.
    print(guest.run("journalctl -u pixelbridge -n 40 --no-pager"))
