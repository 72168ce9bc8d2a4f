import os
import socket

import pytest

from bridge.patch.load import load_plan
from tests.support.patches import chain, on_loopback, patch_text
from tests.support.process import cli
from tests.support.standin import BUFSIZ, CMDLINE, CONFIG

SPI, PWM, PIO = {"driver": "spi"}, {"driver": "ws281x"}, {"driver": "pio", "gpio": 18}
PCM = {"driver": "ws281x", "gpio": 21}
OVERLAY = "dtoverlay=ws2812-pio,gpio=18,num_leds=300,brightness=0"
NODE = "proc/device-tree/ws2812_pio@12"
HWMON = "sys/class/hwmon/hwmon1"


@pytest.fixture
def examine(standin, tmp_path):
    def run(board, output, files, /, command=("doctor",), chip="sk6812-mini-e", **top):
        pi = standin(board)
        if board == "pi5":
            pi.add_pio(300)
        for name, text in files.items():
            (pi.root / name).unlink() if text is None else pi.put(name, text)
        patch = tmp_path / "patch.yaml"
        only_chain = chain(pixels=300, output=output, chip=chip)
        patch.write_text(patch_text(only_chain, **(on_loopback() | top)))
        return cli(*command, patch, "--root", pi.root)

    return run


@pytest.mark.parametrize(
    ("board", "output", "files"),
    [
        ("pi3", SPI, {}),
        ("pi4", SPI, {}),
        (
            "pi4",
            SPI,
            {
                CONFIG: "[pi4]\ninclude own.txt\n",
                "boot/firmware/own.txt": "core_freq=500\nforce_turbo=1",
            },
        ),
        ("pi5", SPI, {}),
        ("pi5", PIO, {}),
    ],
)
def test_a_board_that_is_set_up_well_passes(examine, board, output, files):
    result = examine(board, output, files)
    assert (result.exit_code, result.stdout.splitlines()[-1]) == (0, "No faults found.")


@pytest.mark.parametrize(
    ("board", "output", "files", "fix"),
    [
        ("pi5", PWM, {}, "Fix: use pio or spi"),
        ("pi3", PIO, {}, "use spi or ws281x"),
        ("pi3", PWM, {CONFIG: "dtparam=i2c=on,audio=on"}, "'dtparam=audio=off'"),
        ("pi4", PWM, {"proc/modules": "snd_bcm2835 24576 0 - Live"}, "blacklist=snd_bcm2835"),
        ("pi4", PWM, {"etc/systemd/system/pixelbridge.service": ""}, "run scripts/install again"),
        ("pi4", PCM, {CONFIG: "dtparam=i2s=on"}, "'dtparam=i2s=off'"),
        ("pi3", SPI, {CONFIG: ""}, "'core_freq=250'"),
        (
            "pi4",
            SPI,
            {CONFIG: "core_freq=500\n#core_freq_min=500"},
            "'core_freq=500' and 'core_freq_min=500'",
        ),
        ("pi4", SPI, {CONFIG: "[cm4]\ncore_freq=500\ncore_freq_min=500"}, "'core_freq_min=500'"),
        ("pi4", SPI, {"dev/spidev0.0": None, CONFIG: ""}, "'dtoverlay=spi0-1cs'"),
        ("pi5", {"driver": "spi", "device": "/dev/spidev3.0"}, {}, "'dtoverlay=spi3-1cs-pi5'"),
        ("pi5", SPI, {BUFSIZ: "4096"}, "'spidev.bufsiz=65536'"),
        ("pi5", PIO, {"dev/leds0": None, CONFIG: ""}, OVERLAY),
        ("pi5", PIO, {CONFIG: OVERLAY.replace("300", "60")}, "for 60 LEDs"),
        ("pi5", PIO, {CONFIG: OVERLAY.replace("18", "4")}, "drives GPIO 4"),
        (
            "pi5",
            PIO,
            {f"{NODE}/dev-name": "leds0\0", f"{NODE}/rpi,num-leds": "\0\0\0<"},
            "for 60 LEDs",
        ),
        ("pi5", PIO, {CONFIG: OVERLAY + ",rgbw"}, "rgbw setting"),
        ("pi5", PIO, {CONFIG: OVERLAY.removesuffix(",brightness=0")}, "not in pass-through"),
        ("pi5", PIO, {"proc/sys/kernel/osrelease": "6.12.47+rpt"}, "full-upgrade"),
        (
            "pi5",
            PIO,
            {f"{HWMON}/name": "rpi_volt", f"{HWMON}/in0_lcrit_alarm": "1"},
            "5.1 V supply",
        ),
        (
            "pi3",
            SPI,
            {"sys/devices/platform/soc/soc:firmware/get_throttled": "50000"},
            "under-voltage",
        ),
    ],
)
def test_each_fault_comes_with_its_fix(examine, board, output, files, fix):
    result = examine(board, output, files)
    assert result.exit_code == 1
    assert fix in result.stdout


@pytest.mark.parametrize(
    ("board", "output", "fix"),
    [("pi4", SPI, "usermod"), ("pi5", PIO, "udev"), ("pi3", PWM, "as root")],
)
def test_missing_permission_is_explained(examine, monkeypatch, board, output, fix):
    # Root may write anywhere, so the kernel's answer is replaced.
    real = os.access
    monkeypatch.setattr(os, "access", lambda path, mode: mode != os.W_OK and real(path, mode))
    report = examine(board, output, {}).stdout
    assert "no permission" in report
    assert fix in report


def test_a_semicolon_in_a_chips_name_does_not_split_the_problem_from_its_fix(examine):
    # A Pi 4's SPI clock can make this pulse, and a Pi 5's cannot.
    chips = {"old; slow": {"t0h_us": [0.303, 0.305]}}
    report = examine("pi5", SPI, {}, chip="old; slow", chips=chips, board="pi4").stdout
    assert "meets the timing of old; slow\n      Fix: check its figures\n" in report


def test_a_port_in_use_is_a_fault_unless_the_service_is_running(examine):
    with socket.create_server(("127.0.0.1", 0)) as other:
        web = {"bind": "127.0.0.1", "port": other.getsockname()[1]}
        assert "it is in use" in examine("pi4", SPI, {}, web=web).stdout
        running = {"sys/fs/cgroup/system.slice/pixelbridge.service/cgroup.procs": "431"}
        assert examine("pi4", SPI, running, web=web).exit_code == 0


@pytest.mark.parametrize(("board", "output"), [("pi3", SPI), ("pi4", SPI), ("pi5", PIO)])
def test_boot_config_corrects_what_doctor_finds_and_keeps_other_lines(
    examine, tmp_path, board, output
):
    old = "camera_auto_detect=1\ndtoverlay=ws2812-pio,num_leds=9\n[cm4]\notg_mode=1\n"
    files = {CONFIG: old, CMDLINE: "rootwait spidev.bufsiz=4096 quiet\n"}
    root, patch = tmp_path / board, tmp_path / "patch.yaml"
    assert examine(board, output, files).exit_code == 1
    assert "Nothing was changed" in cli("boot-config", patch, "--root", root).stdout
    assert (root / CONFIG).read_text() == old
    cli("boot-config", patch, "--root", root, "--apply")
    assert cli("doctor", patch, "--root", root).exit_code == 0
    assert (root / f"{CONFIG}.bak").read_text() == old
    assert all(line in (root / CONFIG).read_text() for line in old.splitlines())
    if output == SPI:
        assert (root / CMDLINE).read_text() == "rootwait quiet spidev.bufsiz=65536\n"
    assert "need no change" in cli("boot-config", patch, "--root", root, "--apply").stdout


@pytest.mark.parametrize("board", ["pi3", "pi4", "pi5", None])
def test_init_writes_a_patch_that_suits_the_board_and_never_over_a_file(standin, tmp_path, board):
    patch, root = tmp_path / "patch.yaml", standin(board).root if board else tmp_path
    assert cli("init", patch, "--root", root).exit_code == 0
    written = load_plan(patch)
    assert written.patch.board == board
    assert written.chains[0].settings.output.driver == ("spi" if board else "virtual")
    patch.write_text("mine")
    assert cli("init", patch).exit_code == 2
    assert patch.read_text() == "mine"
