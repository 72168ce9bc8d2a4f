"""HATs, boot files, the doctor and the overlay, for the dpi driver."""

import subprocess

import pytest

from bridge.config.problems import PatchError
from bridge.patch.load import load_plan
from tests.support.display import Display
from tests.support.needs import ROOT, program
from tests.support.patches import chain, patch_text, plan
from tests.support.process import cli
from tests.support.standin import CMDLINE, CONFIG

STOCK = "dtparam=spi=on\ndtparam=i2s=on\ndtoverlay=vc4-kms-v3d,cma-256\ndtoverlay=w1-gpio\n"
# As much of a Pi's tree as the overlay touches.
BASE = '/dts-v1/; / { soc { dpi: dpi { status = "disabled"; }; }; };'


def dpi(**output):
    return chain(output={"driver": "dpi", **output})


def on_patch(pi, command, *pins):
    pi.put("patch.yaml", patch_text(*(dpi(gpio=pin) for pin in pins)))
    return cli(*command.split(), "--root", pi.root, pi.root / "patch.yaml")


def test_a_hats_port_stands_for_its_pin():
    chains = plan(dpi(port=1), dpi(port=24), hat="Pi Zero 24_Diff").chains
    assert [each.settings.output.gpio for each in chains] == [21, 14]
    listed = [line.split() for line in cli("hats").stdout.splitlines()[1:-2]]
    assert len(listed) == 7
    for name, count, *pins in listed:
        chains = plan(*(dpi(port=n + 1) for n in range(int(count))), hat=name).chains
        assert [str(each.settings.output.gpio) for each in chains] == pins


@pytest.mark.parametrize(
    ("chains", "hat", "expected"),
    [
        ([dpi()], None, "add 'gpio:' from 4 to 27"),
        ([dpi(gpio=3)], None, "from 4 to 27"),
        ([dpi(port=1)], None, "no HAT is named"),
        ([dpi(port=3)], "pihat", "give 1 to 2"),
        ([dpi(port=1, gpio=4)], "pihat", "is GPIO 18"),
        ([dpi(port=1)], "dpipixel24", "did you mean 'dpipixels-24'"),
        ([dpi(port=1)], "K8-Pi", "latches"),
        ([dpi(port=1), dpi(gpio=18)], "pihat", "both need GPIO 18"),
        ([dpi(gpio=9), chain(output="spi")], None, "both need GPIO 9"),
        ([dpi(gpio=5), dpi(gpio=6, stand_in="/dev/dri/card0")], None, "the same 'stand_in'"),
    ],
)
def test_a_missing_or_wrong_pin_gets_one_error(chains, hat, expected):
    with pytest.raises(PatchError) as refusal:
        plan(*chains, **({"hat": hat} if hat else {}))
    [problem] = refusal.value.problems
    assert expected in problem.message


@pytest.mark.parametrize(
    ("options", "drivers"),
    [
        ("--board pi4 --chains 3", ["spi", "ws281x", "ws281x"]),
        ("--board pi4 --chains 4", ["dpi"] * 4),
        ("--board pi5 --chains 24 --pixels 1024 --chip sk6812-rgbw", ["dpi"] * 24),
        ("--hat pihat --chains 2", ["dpi"] * 2),
    ],
)
def test_init_chooses_dpi_when_the_chains_outnumber_the_other_outputs(tmp_path, options, drivers):
    assert cli("init", tmp_path / "patch", *options.split()).exit_code == 0
    patch = load_plan(tmp_path / "patch")
    assert [each.settings.output.driver for each in patch.chains] == drivers
    assert not [note for note in patch.notes if "overlaps" in note]


@pytest.mark.parametrize(
    ("options", "expected"), [("--hat x", "unknown HAT"), ("--hat pihat --chains 3", "has 2 ports")]
)
def test_init_explains_an_unsuitable_hat(tmp_path, options, expected):
    result = cli("init", tmp_path / "patch", *options.split())
    assert (result.exit_code, expected in result.stderr) == (2, True)


def test_boot_config_says_the_cost_first_and_frees_only_the_pins_in_use(standin):
    pi = standin("pi4")
    cmdline = "console=serial0,115200 console=tty1 splash drm_kms_helper.fbdev_emulation=1\n"

    def applied(*pins):
        pi.put(CONFIG, STOCK)
        pi.put(CMDLINE, cmdline)
        said = on_patch(pi, "boot-config --apply", *pins).stdout
        assert said.index("costs the HDMI console") < said.index("Backed up")
        assert "need no change" in on_patch(pi, "boot-config", *pins).stdout
        return set(pi.host.config) - {"dtoverlay="}, (pi.root / CMDLINE).read_text().split()

    own = {"dtoverlay=pixelbridge-dpi", *STOCK.split()}
    console = ["console=tty1", "drm_kms_helper.fbdev_emulation=0"]
    assert applied(5, 6, 12) == ({*own, "gpio=5-6,12=op,dl"}, ["console=serial0,115200", *console])
    off = {"dtparam=spi=off", "dtparam=i2s=off", "enable_uart=0", "gpio=4-27=op,dl"}
    assert applied(*range(4, 28)) == ((own | off) - {"dtoverlay=w1-gpio"}, console)
    assert "dtoverlay=spi0-1cs" in applied(7)[0]
    pi.put(CONFIG, "dtoverlay=vc4-fkms-v3d\n")
    assert "+dtoverlay=vc4-kms-v3d\n" in on_patch(pi, "boot-config", 5).stdout


@pytest.mark.parametrize(
    ("node", "pins", "expected"),
    [
        ("soc/serial@1", [14, 15], "the serial port"),
        ("soc/spi@1", [7, 8, 9, 10, 11], "SPI"),
        ("soc/i2s@1", [18, 19, 20, 21], "I2S audio"),
        ("onewire@0", [4], "1-Wire"),
    ],
)
def test_the_doctor_names_whoever_has_a_pin(standin, node, pins, expected):
    pi = Display(standin("pi4")).pi
    pi.give_pins(node, pins)
    assert "ok    chain" in on_patch(pi, "doctor", 5).stdout
    assert f"GPIO {pins[0]} is in use by {expected}" in on_patch(pi, "doctor", 5, pins[0]).stdout


def test_the_doctor_leads_from_a_stock_system_to_a_working_one(standin):
    pi = standin("pi5")
    pi.put("etc/systemd/system/display-manager.service", "[Unit]")
    pi.give_pins("axi/vec", [], label="vec")
    said = on_patch(pi, "doctor", 5).stdout
    for advice in ("scripts/install --apply-boot", "raspi-utils", "a desktop starts", "composite"):
        assert advice in said
    pi.put("boot/firmware/overlays/pixelbridge-dpi.dtbo", "built")
    assert "boot-config --apply" in on_patch(pi, "doctor", 5).stdout
    on_patch(pi, "boot-config --apply", 5)
    assert "Fix: reboot\n" in on_patch(pi, "doctor", 5).stdout


def test_the_overlay_links_a_24_bit_panel_to_the_port_and_takes_no_pins(tmp_path):
    def run(command, **options):
        name, *words = command.split()
        return subprocess.check_output([program(name), *words], cwd=tmp_path, text=True, **options)

    run("dtc -q -@ -o base.dtb", input=BASE)
    run("dtc -@ -o overlay.dtbo", input=(ROOT / "scripts/system/pixelbridge-dpi.dts").read_text())
    run("fdtoverlay -i base.dtb -o tree.dtb overlay.dtbo")
    assert run("fdtget -p tree.dtb /soc/dpi").split() == ["status", "phandle"]
    assert run("fdtget tree.dtb /soc/dpi status /pixelbridge-dpi bus-format") == "okay\n4106\n"
    ends = ("/soc/dpi/port/endpoint", "/pixelbridge-dpi/port/endpoint")
    for one, other in (ends, ends[::-1]):
        assert run(f"fdtget tree.dtb {one} remote-endpoint") == run(
            f"fdtget tree.dtb {other} phandle"
        )
