"""`boot-config --verify`, which adds what sampling on SPI0 needs."""

import pytest

from tests.support.patches import chain, on_loopback, patch_text
from tests.support.process import cli
from tests.support.standin import BUFSIZ, CMDLINE, CONFIG

APPLY = "boot-config --apply --verify"


def dpi(gpio):
    return {"driver": "dpi", "gpio": gpio}


def run(pi, command, *outputs):
    chains = [chain(pixels=300, output=output) for output in outputs]
    pi.put("patch.yaml", patch_text(*chains, **on_loopback()))
    return cli(*command.split(), pi.root / "patch.yaml", "--root", pi.root)


@pytest.mark.parametrize(("board", "mhz"), [("pi3", 250), ("pi4", 500), ("pi5", None)])
def test_the_flag_adds_all_that_verify_needs_and_the_plain_command_takes_it_back(
    standin, board, mhz
):
    pi = standin(board)
    pi.put(CONFIG, "dtparam=audio=on\n")
    run(pi, "boot-config --apply", dpi(7))
    plain = (pi.root / CONFIG).read_text()
    assert "spi" not in plain + (pi.root / CMDLINE).read_text()
    assert "GPIO 8 to 11" in run(pi, APPLY, dpi(7)).stdout
    assert {"dtoverlay=spi0-1cs", "dtoverlay=pixelbridge-dpi"} <= set(pi.host.config)
    clocks = [line for line in pi.host.config if line.startswith("core_freq")]
    assert clocks == ([f"core_freq={mhz}", f"core_freq_min={mhz}"] if mhz else [])
    assert "spidev.bufsiz=65536" in (pi.root / CMDLINE).read_text().split()
    assert "need no change" in run(pi, APPLY, dpi(7)).stdout
    run(pi, "boot-config --apply", dpi(7))
    assert (pi.root / CONFIG).read_text() == plain


def test_the_advice_to_apply_keeps_the_flag(standin):
    assert "--apply --verify" in run(standin("pi5"), "boot-config --verify", dpi(5)).stdout


def test_every_chain_on_the_sampling_pins_is_named_and_nothing_is_written(standin):
    pi = standin("pi4")
    before = (pi.root / CONFIG).read_text()
    result = run(pi, APPLY, dpi(5), dpi(8), dpi(11))
    assert result.exit_code == 2
    assert "'chain-2' uses GPIO 8 and 'chain-3' uses GPIO 11" in result.stderr
    assert (pi.root / CONFIG).read_text() == before


@pytest.mark.parametrize("own", ["dtparam=spi=on", "dtoverlay=spi0-1cs", "dtoverlay=spi0-2cs"])
@pytest.mark.parametrize("output", [dpi(5), {"driver": "virtual"}], ids=str)
def test_a_bus_that_the_user_turned_on_is_left_as_it_is(standin, own, output):
    pi = standin("pi4")
    pi.put(CONFIG, f"{own}\n")
    run(pi, APPLY, output)
    assert [line for line in pi.host.config if "spi" in line] == [own]
    assert "core_freq_min=500" in pi.host.config


def test_a_chain_on_the_second_chip_select_keeps_its_overlay(standin):
    pi = standin("pi5")
    pi.put(CONFIG)
    run(pi, APPLY, {"driver": "spi", "device": "/dev/spidev0.1"})
    assert [line for line in pi.host.config if "spi" in line] == ["dtoverlay=spi0-2cs"]


@pytest.mark.parametrize(
    ("cmdline", "named"), [("", True), ("spidev.bufsiz=4096", True), ("spidev.bufsiz=65536", False)]
)
def test_doctor_names_the_buffer_before_spidev_is_loaded(standin, cmdline, named):
    pi = standin("pi5")
    for name in (BUFSIZ, "dev/spidev0.0"):
        (pi.root / name).unlink()
    pi.put(CMDLINE, f"rootwait {cmdline}\n")
    assert ("add 'spidev.bufsiz=65536'" in run(pi, "doctor", {"driver": "spi"}).stdout) == named
