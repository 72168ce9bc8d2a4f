"""Settings that would overdrive a strip, leave it dark or harm the Pi. Their patches still load."""

import pytest

from bridge.base.errors import FaultError
from bridge.patch.load import load_plan
from bridge.pi.boards import BOARDS
from bridge.pi.bootfiles import active_lines, model_filters
from bridge.pi.host import Host
from bridge.setup.wiring import outputs_of
from tests.support import packets
from tests.support.chain_model import latch, samples, spi_step_ns
from tests.support.live import last_frame, record
from tests.support.needs import ROOT
from tests.support.patches import chain, on_loopback, patch_text, plan
from tests.support.process import cli, wait_for
from tests.support.standin import BUFSIZ, CONFIG

SPI, PWM = {"driver": "spi"}, {"driver": "ws281x"}
PIO_LINE = "dtoverlay=ws2812-pio,gpio=18,num_leds=30,brightness=0,dev_name=leds0"
PIO_NODE = {
    "dev-name": "leds0",
    "rpi,num-leds": [30],
    "rpi,brightness": [0],
    "leds-gpios": [1, 18, 0],
}


def spi(device):
    return {"driver": "spi", "device": f"/dev/spidev{device}"}


def pio(number, gpio=None):
    return {"driver": "pio", "device": f"/dev/leds{number}", "gpio": gpio}


def refusals_of(board, *outputs, **keys):
    """The outputs that refuse to open, which `check` also says, by their place in the patch."""
    planned = plan(*(chain(output=output, **keys) for output in outputs), board=board)
    refusals = {}
    for transfer in planned.transfers:
        if transfer.output.hazards:
            with pytest.raises(FaultError) as refusal:
                transfer.output.unopened_copy().open(Host())
            assert refusal.value.fault.unsafe
            assert any(f"will not open: {refusal.value}" in text for text in planned.warnings)
            refusals[transfer.chains[0].index] = str(refusal.value)
    return refusals


@pytest.fixture
def run(tmp_path):
    def run(pi, command, *outputs, options=(), pixels=30):
        chains = [chain(pixels=pixels, output=output) for output in outputs]
        (tmp_path / "patch.yaml").write_text(patch_text(*chains, **on_loopback()))
        result = cli(command, tmp_path / "patch.yaml", "--root", pi.root, *options)
        return result.stdout + result.stderr

    return run


@pytest.mark.parametrize("output", [SPI, {"driver": "ws281x", "gpio": 10}], ids=str)
@pytest.mark.parametrize(
    ("spoil", "fix"),
    [
        ("nothing pins it", "'core_freq=500' and 'core_freq_min=500'"),
        ("no reboot yet", "reboot, since config.txt pins it"),
        ("no firmware", "cannot be asked"),
    ],
)
def test_nothing_is_sent_on_a_core_clock_that_is_not_known_to_be_pinned(
    launch, shim, standin, tmp_path, output, spoil, fix
):
    pi, tape = standin("pi4"), tmp_path / "tape"
    pi.run_core(200, 500)
    if spoil == "nothing pins it":
        pi.put(CONFIG, "core_freq=500\n")
    elif spoil == "no firmware":
        (pi.root / "dev/vcio").unlink()
    bridge = launch.bridge(chain(output=output), chain(output=record(tape)), env=pi.env(shim))
    bridge.ready().send("sACN", packets.sacn(1, [9] * 3))
    wait_for(lambda: any(last_frame(tape)))
    refused = bridge.status()["chains"][0]
    assert (fix in refused["fault"], refused["unsafe"], bridge.stop()) == (True, True, 0)
    assert pi.transfers() == []


def test_forced_turbo_pins_the_core_clock_whatever_config_txt_says_by_now(launch, shim, standin):
    pi = standin("pi3")
    pi.run_core(250, 400)
    pi.put("dev/vcio.turbo")
    pi.put(CONFIG)
    launch.bridge(chain(output=SPI), env=pi.env(shim)).ready()
    [first, *_] = wait_for(pi.transfers)
    step = spi_step_ns(400_000_000, first.speed)
    assert latch(first.data, step, "sk6812-mini-e") == bytes(3)
    assert samples(first.data).index("1") * step >= 300_000, "no whole reset leads the frame"


def test_an_output_planned_for_another_clock_does_not_open(standin):
    pi = standin("pi4")
    pi.put(CONFIG, "core_freq=400\ncore_freq_min=400\n")
    with pytest.raises(FaultError, match="reload the patch"):
        plan(chain(output=SPI), board="pi4").transfers[0].output.open(pi.host)


def test_what_fitted_before_the_leading_reset_still_loads(standin):
    assert plan(chain(pixels=1024, output=SPI)).transfers[0].top_fps == 31.1
    assert "top rate" in plan(chain(pixels=1024, fps=31.4, output=SPI)).warnings[0]
    assert "at most 5441" in refusals_of("pi4", SPI, pixels=5450)[0]
    pi = standin("pi5")
    pi.put(BUFSIZ, "4096\n")
    [fault] = plan(chain(pixels=160, output=SPI)).transfers[0].output.diagnose(pi.host)
    assert fault.unsafe


def test_spi0_leaves_gpio_7_to_the_bus_whose_clock_it_is(standin, run):
    pi = standin("pi5")
    assert "+dtoverlay=spi0-1cs" in run(pi, "boot-config", SPI, spi("3.0"))
    assert "GPIO 7" in refusals_of("pi5", spi("0.1"), spi("3.0"))[0]
    assert "GPIO 7" in refusals_of("pi4", spi("4.0"), spi("0.1"))[1]
    pi.put(CONFIG, "dtparam=spi=on\ndtoverlay=spi3-1cs-pi5\n")
    pi.give_pins("rp1/spi@50000", range(7, 12), "spi0")
    pi.give_pins("rp1/spi@5c000", range(4, 8), "spi3")
    report = run(pi, "doctor", spi("3.0"))
    assert "GPIO 7 is in use by SPI" in report
    assert "'dtoverlay=spi0-1cs'" in report


def test_a_pi_5_has_dma_for_four_pio_and_two_spi_chains_or_two_and_three(standin, run):
    pios = [pio(n, 22 + n) for n in range(4)]
    buses = [spi(f"{bus}.0") for bus in (0, 2, 3, 5)]
    assert not refusals_of("pi5", *pios, *buses[:2])
    assert list(refusals_of("pi5", *pios, *buses[:3])) == [6]
    assert list(refusals_of("pi5", *buses[:3], *pios)) == [5, 6]
    assert list(refusals_of("pi5", *buses)) == [3]
    assert "spi3" not in run(standin("pi5"), "boot-config", *pios, *buses[:3])


@pytest.mark.parametrize(("buses", "starved"), [(3, False), (4, True)])
def test_a_pio_chain_refuses_when_the_running_kernel_has_given_its_dma_away(
    standin, run, buses, starved
):
    pi = standin("pi5")
    pi.add_pio(30)
    pi.node("ws2812_pio@12", PIO_NODE)
    pi.node("axi/rp1/pio@178000", {"dmas": [1, 2] * 8, "dma-names": "\0".join("abcdefgh")})
    for bus in range(6):
        status = "okay" if bus < buses else "disabled"
        pi.node(f"axi/rp1/spi@{bus}", {"dmas": [1, 2] * 2, "dma-names": "tx\0rx", "status": status})
    assert ("would stay dark" in run(pi, "doctor", pio(0))) == starved


@pytest.mark.parametrize("board", BOARDS)
def test_every_output_on_offer_works_with_all_the_others(board):
    outputs = [output for output, _ in outputs_of(BOARDS[board])]
    planned = plan(*(chain(output=output) for output in outputs), board=board)
    assert not [text for text in planned.warnings if "will not open" in text or "no DMA" in text]


@pytest.mark.parametrize(("board", "safe"), [("pi3", range(8, 15)), ("pi4", range(8, 11))])
def test_the_firmwares_and_the_sd_cards_dma_channels_are_never_opened(board, safe):
    for channel in set(range(15)) - {5}:
        refusals = refusals_of(board, PWM | {"dma": channel})
        assert ("set 'dma' to 10" in refusals.get(0, "")) == (channel not in safe)


@pytest.mark.parametrize(("listed", "busy"), [(10, 5), (11, 6)])
def test_a_dma_channel_that_the_kernel_is_using_is_a_fault(standin, run, listed, busy):
    """Its mask has 0, 2, 4, 5 and 8 to 14, and one kernel does not list 0."""
    pi = standin("pi3")
    for index in range(listed):
        pi.put(f"sys/class/dma/dma0chan{index}/in_use", f"{int(index == busy)}\n")
    pi.put("sys/class/dma/dma0chan0/device/of_node/brcm,dma-channel-mask", b"\0\0\x7f\x35")
    report = run(pi, "doctor", PWM)
    assert ("using DMA channel 10" in report, "set 'dma' to 9" in report) == (True, True)
    assert "using DMA" not in run(pi, "doctor", PWM | {"dma": 9})


def test_a_pi_4s_other_buses_have_their_true_rate_and_a_warning():
    planned = plan(chain(pixels=1024, fps=30, output=spi("4.0")), board="pi4")
    assert planned.transfers[0].top_fps == 27.7
    assert ["no DMA" in planned.warnings[0], "cannot carry" in planned.warnings[1]] == [True] * 2


def test_no_pin_is_invented_for_a_pio_chain(standin, run):
    pi = standin("pi5")
    for command, options in (("boot-config", ["--apply"]), ("doctor", [])):
        report = run(pi, command, pio(0), pio(1), options=options)
        assert ("add 'gpio:'" in report, "gpio=" in report) == (True, False)
    assert "ws2812" not in (pi.root / CONFIG).read_text()
    pi.node("ws2812_pio@12", PIO_NODE)
    assert f"+{PIO_LINE}" in run(pi, "boot-config", pio(0))


@pytest.mark.parametrize(
    ("output", "config", "devices", "expected"),
    [
        (spi("2.0"), "dtoverlay=spi2-1cs-pi5", {"i2c@74000": [2, 3]}, "GPIO 2, 3 is in use by I2C"),
        (spi("2.0"), "dtoverlay=spi2-1cs-pi5\ndtparam=i2c_arm=on", {}, "I2C has GPIO 2 and 3"),
        (spi("2.0"), "dtoverlay=spi2-1cs-pi5", {}, "dmesg"),
        (pio(0), PIO_LINE, {"i2s@a0000": [18, 19]}, "GPIO 18 is in use by I2S"),
        (pio(0), PIO_LINE, {}, "rpi-eeprom-update"),
    ],
)
def test_a_missing_device_is_not_blamed_on_a_line_that_is_there(
    standin, run, output, config, devices, expected
):
    pi = standin("pi5")
    pi.put(CONFIG, config)
    pi.give_pins("off/i2c@0", range(28), status="disabled")
    for path, pins in devices.items():
        pi.give_pins(path, pins)
    report = run(pi, "doctor", output)
    assert (expected in report, "dtoverlay" in report) == (True, False)


@pytest.mark.parametrize(
    ("running", "expected"),
    [
        ({"rpi,rgbw": []}, "rgbw setting"),
        ({"leds-gpios": [1, 4, 0]}, "drives GPIO 4"),
        ({"rpi,brightness": [255]}, "not in pass-through"),
    ],
)
def test_a_pio_change_that_awaits_its_reboot_is_found(standin, run, running, expected):
    pi = standin("pi5")
    pi.add_pio(30)
    pi.node("ws2812_pio@12", PIO_NODE | running)
    report = run(pi, "doctor", pio(0, 18))
    assert (expected in report, "Fix: reboot, since" in report) == (True, True)


def test_a_pio_chain_runs_by_the_live_tree_and_warns_of_the_next_boot(standin):
    pi = standin("pi5")
    pi.add_pio(31)
    pi.node("ws2812_pio@12", PIO_NODE)
    [fault] = plan(chain(pixels=30, output=pio(0))).transfers[0].output.diagnose(pi.host)
    assert ("from the next boot" in fault.problem, fault.fatal) == (True, False)


@pytest.mark.parametrize(
    ("model", "seen"),
    [
        ("Zero 2 W Rev 1.0", "pi0 pi0w pi02"),
        ("3 Model B Rev 1.2", "pi3"),
        ("3 Model A Plus Rev 1.0", "pi3 pi3+"),
        ("400 Rev 1.0", "pi4 pi400"),
        ("Compute Module 4S Rev 1.0", "pi4 cm4s"),
        ("5 Model B Rev 1.0", "pi5"),
    ],
)
def test_each_model_sees_its_own_sections(model, seen):
    tags = ["pi0", "pi0w", "pi02", "pi3", "pi3+", "pi4", "pi400", "cm4", "cm4s", "pi5", "pi500"]
    config = "".join(f"[{tag}]\n{tag}\n" for tag in tags)
    assert active_lines(config, model_filters(f"Raspberry Pi {model}")) == seen.split()


def test_filters_of_different_kinds_combine(standin):
    pi = standin("pi4")
    pi.put("proc/cpuinfo", "Revision\t: c03111\nSerial\t: 100000001234abcd\n")
    sections = "[gpio4=1] a [pi4] b [all] [pi5] [0x1234abcd] c [pi4] d [board-type=0x11] e [none] f"
    pi.put(CONFIG, sections.replace(" ", "\n"))
    assert pi.host.config == ["d", "e"]


def test_clocks_are_written_under_the_boards_own_filter(standin, run):
    pi = standin("pi3")
    pi.put("proc/device-tree/model", "Raspberry Pi Zero 2 W Rev 1.0\0")
    pi.put(CONFIG, "[pi3]\ncore_freq=250\ncore_freq_min=250\n")
    assert "not pinned" in run(pi, "doctor", SPI)
    run(pi, "boot-config", SPI, options=["--apply"])
    written = (pi.root / CONFIG).read_text()
    assert "[pi02]\ncore_freq=250\ncore_freq_min=250\n[all]\n" in written
    assert "core_freq" not in "".join(active_lines(written, model_filters("Raspberry Pi 4")))
    assert "not pinned" not in run(pi, "doctor", SPI)


def test_a_board_that_the_library_does_not_know_is_a_fault(standin, run):
    pi = standin("pi3")
    assert "does not know" not in run(pi, "doctor", PWM)
    pi.node("system", {"linux,revision": [0xA52082]})
    assert "does not know this board (revision a52082)" in run(pi, "doctor", PWM)


@pytest.mark.parametrize(("gpio", "longest"), [(18, 3637), (21, 7278)])
def test_a_chain_that_its_dma_channel_would_cut_short_does_not_open(gpio, longest):
    assert not refusals_of("pi3", PWM | {"gpio": gpio}, pixels=longest)
    assert (
        f"after {longest} LEDs" in refusals_of("pi3", PWM | {"gpio": gpio}, pixels=longest + 1)[0]
    )


@pytest.mark.parametrize("example", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda p: p.name)
def test_each_example_is_inside_its_windows_where_its_driver_can_be(example):
    for transfer in load_plan(example).transfers:
        assert not transfer.output.hazards
        for each in transfer.chains:
            if each.settings.output.driver not in ("ws281x", "virtual"):
                assert min(transfer.output.waveform.margins(each.chip).values()) >= 0
