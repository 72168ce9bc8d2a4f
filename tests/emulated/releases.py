"""The checkouts that the guest installs from, and releases that spare it a second build."""

import re
import subprocess
import tarfile
import tempfile

from tests.emulated import wheels
from tests.emulated.debian import output
from tests.support.needs import ROOT, missing

FIRST_COMMIT = "aac1389"
THIS, FIRST = "/root/this", "/root/first"
_BUILT = "/root/built"
_KERNELS = "lib/python3*/site-packages/bridge/kernels/*.so"
_PARTS = ("LICENSE", "README.md", "bridge", "configs", "pyproject.toml", "requirements")
_PARTS += ("scripts", "universes")
_TEST_SUPPORT = [f"tests/support/{name}.py" for name in ("kernel_cases", "packets", "traffic")]


def pack(parcel):
    """A tar file of the work tree as it is, and of the first release."""
    with tempfile.TemporaryDirectory() as folder:
        output("mkdir", "this", "first", cwd=folder)
        output("cp", "-r", *_PARTS, f"{folder}/this", cwd=ROOT)
        output("cp", "--parents", *_TEST_SUPPORT, f"{folder}/this", cwd=ROOT)
        archive = ["git", "archive", "-o", f"{folder}/first.tar", FIRST_COMMIT]
        if subprocess.run(archive, cwd=ROOT, capture_output=True).returncode:
            missing(f"commit {FIRST_COMMIT} is not in this clone; run 'git fetch --unshallow'")
        output("tar", "-xf", "../first.tar", "--exclude=tests", cwd=f"{folder}/first")
        output("find", folder, "(", "-name", "*.pyc", "-o", "-name", "*.so", ")", "-delete")
        wheels.compile_tree(folder, check="checked-hash")
        with tarfile.open(parcel, "w") as tar:
            for name in ("this", "first"):
                tar.add(f"{folder}/{name}", name)


def unpack(guest):
    guest.run("tar -xf /dev/vdb --no-same-owner -C /root")


def keep_build(guest):
    """Set the installed release aside, with the bytecode that pip was told not to make."""
    guest.run(f"""
        cd {THIS}
        find bridge universes -name '*.pyc' |
          xargs cp --parents -t /opt/pixelbridge/current/lib/python3*/site-packages
        cp -al /opt/pixelbridge/current/. {_BUILT}
        sync
    """)


def prebuild(guest, checkout):
    """Make the release that a checkout's installer would: its code, on the kept dependencies."""
    plan = guest.run(f"{checkout}/scripts/install --dry-run")
    [release] = re.findall(r"would run: touch (\S+)/complete", plan)
    guest.run(f"""
        mkdir -p /opt/pixelbridge
        cp -al {_BUILT} {release}
        sed -i '1c#!{release}/bin/python' {release}/bin/pixelbridge
        cd {release}/lib/python3*/site-packages
        rm -r bridge universes
        cp -al {checkout}/bridge {checkout}/universes .
        [ ! -d bridge/kernels ] || cp -l {_BUILT}/{_KERNELS} bridge/kernels
    """)
