"""Installing: the service on a scratch root, and the package outside its checkout."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from bridge.patch.load import load_plan
from tests.support.needs import ROOT, program
from tests.support.patches import chain, patch_text
from tests.support.standin import CMDLINE, CONFIG

UNIT = "etc/systemd/system/pixelbridge.service"
AS_ROOT = f"{UNIT}.d/ws281x.conf"
RULES = "etc/udev/rules.d/60-pixelbridge.rules"


def run(*command, **options):
    words = [str(word) for word in command]
    return subprocess.run(words, capture_output=True, text=True, timeout=400, **options)


def tree(root):
    return {path: path.lstat().st_mtime_ns for path in root.rglob("*")}


@pytest.fixture
def checkout(tmp_path):
    copy = tmp_path / "checkout"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "__pycache__"))
    return copy


def verify_unit(root, folder):
    """systemd checks that the program exists, so the unit is pointed at the scratch root."""
    shutil.copytree((root / UNIT).parent, folder)
    for unit in folder.glob("*.service"):
        unit.write_text(re.sub("(?<=[=-])/opt/", f"{root}/opt/", unit.read_text()))
    result = run(program("systemd-analyze"), "verify", *folder.glob("*.[sp]*[eh]"))
    assert (result.returncode, "pixelbridge" in result.stderr) == (0, False), result.stderr


def test_install_repeat_upgrade_and_uninstall(standin, checkout, tmp_path):
    program("cc")
    program("dtc")
    pi = standin("pi4")
    pi.put(CONFIG, "dtparam=audio=on\n")
    root, env = pi.root, os.environ | {"PYTHON": sys.executable}
    patch, token = root / "etc/pixelbridge/patch.yaml", root / "etc/pixelbridge/token"

    def install(*options, status=0):
        result = run(checkout / "scripts/install", "--root", root, *options, env=env)
        assert result.returncode == status, result.stderr
        return result.stdout + result.stderr

    # An earlier release opened the firmware's mailbox to a group.
    mailbox = root / "dev/vcio"
    pi.put(RULES, 'KERNEL=="vcio", GROUP="video", MODE="0660"\n')
    mailbox.chmod(0o660)

    before = tree(root)
    assert "would run" in install("--dry-run", "--apply-boot")
    assert (tree(root), mailbox.stat().st_mode & 0o777) == (before, 0o660)

    output = install()
    assert ("vcio" in (root / RULES).read_text(), mailbox.stat().st_mode & 0o777) == (False, 0o600)
    assert (root / UNIT).with_name("pixelbridge-clock.service").exists()
    # Access that the system or its owner gives is not the installer's to take away.
    mailbox.chmod(0o660)
    secret = token.read_text().strip()
    assert (len(secret), token.stat().st_mode & 0o777) == (24, 0o600)
    assert f".local/#token={secret}\n" in output
    assert "\u2588\u2588" in output
    assert "+core_freq_min=500" in output
    assert (root / CONFIG).read_text() == "dtparam=audio=on\n"
    assert "spidev0.0" in patch.read_text()
    assert [port for _, port in load_plan(patch).web_places] == [8080, 80]
    assert not (root / AS_ROOT).exists()
    assert b"panel-dpi" in (root / "boot/firmware/overlays/pixelbridge-dpi.dtbo").read_bytes()
    assert run(root / "usr/local/bin/pixelbridge", "check", patch).returncode == 0
    verify_unit(root, tmp_path / "plain")

    own = patch_text(chain(output={"driver": "ws281x"}))
    patch.write_text(own)
    assert "Building" not in install("--apply-boot")
    assert "dtparam=audio=off" in (root / CONFIG).read_text()
    assert (root / f"{CONFIG}.bak").read_text() == "dtparam=audio=on\n"
    assert "snd_bcm2835" in (root / CMDLINE).read_text()
    assert "need no change" in install("--apply-boot")
    assert mailbox.stat().st_mode & 0o777 == 0o660
    assert "User=root" in (root / AS_ROOT).read_text()
    verify_unit(root, tmp_path / "as-root")

    version = checkout / "bridge/__init__.py"
    version.write_text(re.sub(r'__version__ = ".*"', '__version__ = "99.0"', version.read_text()))
    patch.write_text("chains: []")
    assert "the service was not changed" in install(status=2)
    assert "99.0" not in run(root / "usr/local/bin/pixelbridge", "--version").stdout
    patch.write_text(own)
    install()
    assert run(root / "usr/local/bin/pixelbridge", "--version").stdout == "pixelbridge 99.0\n"
    assert len(list((root / "opt/pixelbridge").iterdir())) == 2

    install("--uninstall")
    install("--uninstall")
    left = {path for path in root.rglob("*pixelbridge*") if not path.is_dir()}
    assert not left
    assert not (root / "opt/pixelbridge").exists()
    assert (patch.read_text(), token.read_text().strip()) == (own, secret)


@pytest.mark.parametrize("script", ["install", "pixelbridge"])
def test_a_32_bit_system_is_refused_plainly(checkout, tmp_path, script):
    getconf = tmp_path / "getconf"
    getconf.write_text("#!/bin/sh\necho 32\n")
    getconf.chmod(0o755)
    env = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    result = run(checkout / "scripts" / script, "--root", tmp_path, env=env)
    assert (result.returncode, "32-bit" in result.stderr, "Zero 2 W" in result.stderr) == (1, 1, 1)
    assert not (tmp_path / "opt").exists()


@pytest.mark.parametrize("source", ["wheel", "git", "no compiler"])
def test_the_demo_runs_from_an_installed_package(checkout, tmp_path, source, monkeypatch):
    monkeypatch.setenv("CC", "/no/compiler" if source == "no compiler" else program("cc"))
    pip = [sys.executable, "-m", "pip", "--quiet"]
    if source != "git":
        assert run(*pip, "wheel", "--no-deps", "-w", tmp_path, checkout).returncode == 0
        [package] = tmp_path.glob("*.whl")
        assert ("-cp311-abi3-linux_" if source == "wheel" else "-py3-none-any") in package.name
    else:
        git = [
            program("git"),
            "-C",
            checkout,
            "-c",
            "user.name=test",
            "-c",
            "user.email=t@example.org",
        ]
        for command in ("init", "add .", "commit -m test"):
            assert run(*git, *command.split()).returncode == 0
        package = f"git+file://{checkout}"
    venv = tmp_path / "venv"
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    installed = run(*pip, "--python", venv / "bin/python", "install", "--no-compile", package)
    assert installed.returncode == 0, installed.stderr
    shutil.rmtree(checkout)
    demo = run(venv / "bin/pixelbridge", "demo", "--seconds", "2", cwd="/")
    assert demo.returncode == 0, demo.stderr
    assert ("C kernels are not in use" in demo.stderr) == (source == "no compiler")
    assert re.search(r"[1-9]\d* sACN packets", demo.stdout)
    assert re.search(r"[1-9]\d* Art-Net packets", demo.stdout)
