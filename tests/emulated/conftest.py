"""One guest for the installer's tests, since an install takes minutes, and boxes for the rest."""

import os
import shutil
import subprocess
from contextlib import ExitStack, suppress
from typing import NamedTuple

import pytest

from tests.emulated import boxes, image, releases, wheels
from tests.emulated.appliance import PATCH, Appliance, strip_patch
from tests.support.namespaces import Node
from tests.support.needs import missing, program

PROGRAMS = ("apt-get", "cpio", "debugfs", "depmod", "dtc", "e2fsck", "git", "ip", "mke2fs")
PROGRAMS += ("qemu-system-aarch64", "setpriv", "systemctl", wheels.PYTHON)
BOX_PROGRAMS = ("aarch64-linux-gnu-gcc", "dpkg-deb", "mcopy", "mformat", "ssh-keygen")


class FirstInstall(NamedTuple):
    said: str
    ports: dict[int, int]
    status: dict


def pytest_collection_modifyitems(items):
    if os.environ.get("LONG_TESTS") != "1":
        for item in items:
            if "workshop" in item.fixturenames:
                item.add_marker(pytest.mark.skip(reason="run 'scripts/test-system --long'"))


def prepare(stack, tmp_path_factory):
    """A folder and a console for a guest, which last as long as the stack."""
    for name in PROGRAMS:
        program(name)
    if not os.path.exists("/dev/net/tun"):
        missing("the guest's cable needs /dev/net/tun")
    try:
        console = Node()
    except subprocess.CalledProcessError:
        missing("making network namespaces needs root")
    stack.callback(console.delete)
    folder = tmp_path_factory.mktemp("guest")
    stack.callback(shutil.rmtree, folder)
    return folder, console


@pytest.fixture(scope="session")
def workshop(tmp_path_factory):
    for name in BOX_PROGRAMS:
        program(name)
    folder = tmp_path_factory.mktemp("workshop")
    yield boxes.Workshop(folder)
    shutil.rmtree(folder)


@pytest.fixture
def new_box(workshop, tmp_path_factory):
    """Gives a function that switches on a box with no owner, on a cable of its own."""
    with ExitStack() as stack:

        def start(mac=boxes.MAC, *, first_boot=False):
            machine = boxes.Box(*prepare(stack, tmp_path_factory), mac)
            stack.callback(machine.cut_power)
            stack.callback(show_log, machine)
            workshop.start(machine, first_boot=first_boot)
            return machine

        yield start


@pytest.fixture
def box(new_box):
    return new_box()


def show_log(machine):
    """pytest shows this if the test has failed. A box that is off has no log."""
    with suppress(OSError, ValueError, AttributeError):
        print(machine.log())


@pytest.fixture(scope="session")
def guest(tmp_path_factory):
    """A machine that has booted, with the checkouts on it and nothing installed."""
    with ExitStack() as stack:
        folder, console = prepare(stack, tmp_path_factory)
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
