"""Device names that no line of config.txt can create. Their patches still load."""

import pytest

from bridge.pi.bootfiles import active_lines
from tests.support.patches import chain, on_loopback, patch_text, plan
from tests.support.process import cli
from tests.support.standin import CONFIG

LINE = "dtoverlay=ws2812-pio,gpio=18,num_leds=30,brightness=0,dev_name="
LONGEST = "n" * (98 - len(LINE))
BAD_NAMES = ["leds0,gpio=4", "n" * 120, f"{LONGEST}n", "leds#0", "leds%d", "l\u00e9ds", "a b", ".."]


def pio(name, gpio=18):
    return {"driver": "pio", "device": f"/dev/{name}", "gpio": gpio}


def run(pi, command, output):
    pi.put("patch.yaml", patch_text(chain(pixels=30, output=output), **on_loopback()))
    return cli(*command.split(), pi.root / "patch.yaml", "--root", pi.root)


def warnings(output, board="pi5"):
    return " ".join(plan(chain(pixels=30, output=output), board=board).warnings)


@pytest.mark.parametrize("name", BAD_NAMES, ids=lambda name: name[:12])
def test_a_pio_name_that_cannot_go_in_config_txt_is_never_advised_or_written(standin, name):
    pi = standin("pi5")
    before = (pi.root / CONFIG).read_text()
    assert "cannot go in config.txt" in warnings(pio(name))
    assert "cannot go in config.txt" in warnings(pio(name, gpio=None))
    assert "dtoverlay" not in run(pi, "doctor", pio(name)).stdout
    assert run(pi, "boot-config --apply", pio(name)).exit_code == 2
    assert (pi.root / CONFIG).read_text() == before


def test_doctor_says_to_rename_the_device(standin):
    assert "Fix: set 'device' to /dev/ledsN" in run(standin("pi5"), "doctor", pio("a,b")).stdout


@pytest.mark.parametrize(("name", "gpio"), [(LONGEST, 18), (f"{LONGEST}n", 4), ("a_b-1.2", 18)])
def test_a_name_that_fits_is_written(standin, name, gpio):
    pi = standin("pi5")
    assert not warnings(pio(name, gpio))
    run(pi, "boot-config --apply", pio(name, gpio))
    assert f",dev_name={name}\n" in (pi.root / CONFIG).read_text()


def test_a_device_that_exists_opens_whatever_its_name(standin):
    pi = standin("pi5")
    pi.put("dev/leds@porch")
    plan(chain(output=pio("leds@porch"))).transfers[0].output.open(pi.host)


def test_a_pin_that_is_copied_from_config_txt_cannot_make_the_line_too_long(standin):
    pi = standin("pi5")
    pi.put(CONFIG, f"dtoverlay=ws2812-pio,gpio=0x12,dev_name={LONGEST}\n")
    assert run(pi, "boot-config", pio(LONGEST, gpio=None)).exit_code == 2


def test_config_txt_is_read_only_as_far_as_the_firmware_reads_it():
    assert active_lines(f"{LINE}{LONGEST}n,rgbw\n", []) == [LINE + LONGEST]


@pytest.mark.parametrize(
    ("driver", "device", "board"),
    [
        ("pio", "/dev/porch/leds0", "pi5"),
        ("spi", "/dev/spidev1.2", "pi5"),
        ("spi", "/dev/spidev00.0", "pi5"),
        ("spi", "/dev/porch", "pi4"),
        ("spi", "/dev/spidev99.0", None),
    ],
)
def test_a_device_that_the_overlay_would_not_create_gets_a_warning(driver, device, board):
    assert "boot-config cannot create" in warnings({"driver": driver, "device": device}, board)


def test_doctor_advises_no_overlay_that_lacks_the_chip_select(standin):
    report = run(standin("pi5"), "doctor", {"driver": "spi", "device": "/dev/spidev1.2"}).stdout
    assert ("dtoverlay" in report, "set 'device'" in report) == (False, True)
