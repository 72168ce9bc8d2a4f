"""The core clock reaches a service that cannot open the firmware's mailbox."""

import os
import re
import subprocess

import pytest

from tests.support.chain_model import latch, spi_step_ns
from tests.support.needs import ROOT
from tests.support.patches import chain
from tests.support.process import COMMAND, wait_for
from tests.support.standin import CONFIG, SAVED_CLOCK

SYSTEM = ROOT / "scripts/system"
SPI = {"driver": "spi"}


def values(unit, key):
    return re.findall(rf"^{key}=(.*)", (SYSTEM / unit).read_text(), re.M)


def run_root_step(pi, shim):
    """Do what systemd does with the clock's unit, and then take the mailbox away."""
    [folder], [line] = (
        values("pixelbridge-clock.service", key) for key in ("RuntimeDirectory", "ExecStart")
    )
    (pi.root / "run" / folder).mkdir(parents=True)
    result = subprocess.run(
        [*COMMAND, *line.replace(" /run/", f" {pi.root}/run/").split()[1:]],
        env=os.environ | pi.env(shim),
        capture_output=True,
        text=True,
        timeout=60,
    )
    (pi.root / "dev/vcio").unlink()
    return result


def test_the_service_is_not_given_the_mailbox_unless_ws281x_needs_it():
    assert "vcio" not in (SYSTEM / "udev.rules").read_text()
    for key in ("Wants", "After"):
        assert "pixelbridge-clock.service" in " ".join(values("pixelbridge.service", key)).split()
    hidden = values("pixelbridge.service", "InaccessiblePaths")
    hidden.remove("-/dev/vcio")
    assert values("ws281x.conf", "InaccessiblePaths") == ["", *hidden]


@pytest.mark.parametrize(("least", "turbo"), [(400, False), (250, True)])
def test_spi_runs_on_the_clock_that_root_saved(launch, shim, standin, least, turbo):
    pi = standin("pi3")
    pi.run_core(least, 400)
    if turbo:
        pi.put("dev/vcio.turbo")
    assert run_root_step(pi, shim).returncode == 0
    launch.bridge(chain(output=SPI), env=pi.env(shim)).ready()
    [first, *_] = wait_for(pi.transfers)
    assert latch(first.data, spi_step_ns(400_000_000, first.speed), "sk6812-mini-e") == bytes(3)


def test_a_saved_clock_that_is_not_pinned_keeps_spi_closed(launch, shim, standin):
    pi = standin("pi4")
    pi.run_core(200, 500)
    run_root_step(pi, shim)
    bridge = launch.bridge(chain(output=SPI), chain(), env=pi.env(shim)).ready()
    assert "it runs from 200 MHz up" in bridge.status()["chains"][0]["fault"]
    assert pi.transfers() == []


def test_with_no_answer_from_the_firmware_no_clock_is_assumed(launch, shim, standin):
    pi = standin("pi4")
    (pi.root / "dev/vcio.least").unlink()
    result = run_root_step(pi, shim)
    assert (result.returncode, "Traceback" in result.stderr) == (1, False)
    bridge = launch.bridge(chain(output=SPI), chain(), env=pi.env(shim)).ready()
    assert "pixelbridge-clock" in bridge.status()["chains"][0]["fault"]
    assert pi.transfers() == []


def test_a_pi_5_has_nothing_to_save(shim, standin):
    pi = standin("pi5")
    assert run_root_step(pi, shim).returncode == 0
    assert not (pi.root / SAVED_CLOCK).exists()


@pytest.mark.parametrize("text", ["", "400000000", "0 0", "a a", "4 4 4", "9" * 5000 + " 9"])
def test_a_damaged_file_gives_no_clock(standin, text):
    pi = standin("pi4")
    pi.put(CONFIG)
    pi.put(SAVED_CLOCK, text)
    assert pi.host.core_clock == pi.host.configured_core_clock
