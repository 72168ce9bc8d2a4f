"""The dpi driver's system requirements: its overlay, no text console, and unshared pins."""

import os
import re
from collections.abc import Collection, Iterator
from dataclasses import replace

from ..base.errors import Fault, spans
from ..base.fixes import APPLY_BOOT, KERNEL_LOG
from ..pi import bootfiles, pinctrl
from ..pi.host import Host
from ..pi.pins import pin_conflicts
from .base import device_faults

OVERLAY, KMS = "pixelbridge-dpi", "vc4-kms-v3d"
NO_CONSOLE = "drm_kms_helper.fbdev_emulation=0"
DESKTOP_FIX = (
    "use Raspberry Pi OS Lite, or run 'sudo systemctl set-default multi-user.target' and reboot"
)
_APPLY_FIX = f"{APPLY_BOOT} on the patch, then reboot"
_RGB888 = 0x100A
_SERIAL_CONSOLES = r"console=(serial0|ttyAMA0|ttyS0)(,.*)?"


def find_card(host: Host) -> str | None:
    """Return the path of the DPI display device, if there is one.

    This reads sysfs, because the first process to open the device takes control of it.
    """
    names = (re.fullmatch(r"(card\d+)-DPI-\d+", name) for name in host.names_in("/sys/class/drm"))
    return next((f"/dev/dri/{name[1]}" for name in names if name), None)


def console_faults(host: Host, card: str) -> Iterator[Fault]:
    """Yield a fault if the text console is on this display.

    The text console takes the screen whenever no program has it, and obeys no current limit.
    """
    if host.names_in(f"/sys/class/drm/{os.path.basename(card)}/device/graphics"):
        yield Fault(
            "the text console is on the display, and could reach the LEDs",
            host.cmdline_fix(NO_CONSOLE),
            unsafe=True,
        )


def port_faults(host: Host, pins: Collection[int]) -> Iterator[Fault]:
    """Yield the faults that affect driving these pins from the Pi's display port."""
    if host.board is None:
        yield Fault(
            "the dpi driver needs a Raspberry Pi, and this is not one",
            "run the patch on a Pi, or set 'driver: virtual' to try it here",
        )
        return
    card = find_card(host)
    # Any other overlay routes the pins from boot, and may drop or move bits.
    if int.from_bytes(host.read_bytes(f"{pinctrl.DPI_PANEL}/bus-format")) != _RGB888:
        yield Fault(f"the {OVERLAY} overlay is not loaded", _overlay_fix(host), unsafe=True)
    elif card is None:
        fix = f"check that config.txt has 'dtoverlay={KMS}'; if it has, {KERNEL_LOG}"
        yield Fault("the kernel has made no DPI display", fix, unsafe=True)
    else:
        missing = [Fault(f"{card} does not exist", "reboot")]
        yield from device_faults(host, card, missing, pinctrl.ACCESS_FIX)
        yield from console_faults(host, card)
    # pinctrl would take a pin even if another device is using it.
    yield from (replace(conflict, unsafe=True) for conflict in pin_conflicts(host, pins))
    if host.board.has_pio and (vec := host.tree.labelled("vec")) and vec.is_enabled:
        fix = f"remove 'composite' from the {KMS} line of config.txt, then reboot"
        yield Fault("composite video is on, and shares the display's clock", fix, unsafe=True)
    if pinctrl.find_pinctrl(host) is None:
        yield Fault("pinctrl is not installed", pinctrl.INSTALL_FIX)
    if host.read("/etc/systemd/system/display-manager.service") and _boots_to_a_desktop(host):
        yield Fault("a desktop starts at boot, and takes the display", DESKTOP_FIX, fatal=False)


def _boots_to_a_desktop(host: Host) -> bool:
    return host.path("/etc/systemd/system/default.target").resolve().name != "multi-user.target"


def _overlay_fix(host: Host) -> str:
    if not host.read_bytes(f"{host.boot_folder}/overlays/{OVERLAY}.dtbo"):
        return "run 'sudo scripts/install --apply-boot', which builds it, then reboot"
    return "reboot" if bootfiles.overlays(host.config, OVERLAY) else _APPLY_FIX


def boot_needs(host: Host, pins: Collection[int]) -> bootfiles.BootNeeds:
    """Return the boot settings that turn the port on and free these pins from other devices."""
    user_config = host.user_config
    used = set(pins)
    # The firmware reads only 98 characters of a line.
    ranges = spans(used, most=len(used)).replace(" ", "")
    config = [f"dtoverlay={OVERLAY}", f"gpio={ranges}=op,dl"]
    if not any(line.startswith(f"dtoverlay={KMS}") for line in user_config):
        config.insert(0, f"dtoverlay={KMS}")
    unwanted_overlays = ["vc4-fkms-v3d", "vc4-kms-dpi-.*"]
    unwanted_words = ["splash", "video=DPI-.*"]
    costs = ["The dpi driver costs the HDMI console: the screen stays blank. Use SSH or the page."]

    def turn_off(what: str, parameter: str) -> None:
        if bootfiles.dtparam(user_config, parameter):
            config.append(f"dtparam={parameter}=off")
            costs.append(f"{what} is turned off, since the dpi driver needs its pins.")

    if used & {14, 15}:
        config.append("enable_uart=0")
        unwanted_words.append(_SERIAL_CONSOLES)
        costs.append("There is no serial console, since the dpi driver needs its pins.")
        turn_off("The serial port", "uart0")
    if used & {8, 9, 10, 11}:
        unwanted_overlays.append("spi0-[012]cs")
        turn_off("SPI", "spi")
    elif 7 in used and bootfiles.dtparam(user_config, "spi"):
        config.append(bootfiles.SPI0_ALONE)
    if used & {18, 19, 20, 21}:
        turn_off("I2S audio", "i2s")
    for name in ("w1-gpio", "w1-gpio-pullup"):
        if any(pin in used for pin in _one_wire_pins(user_config, name)):
            unwanted_overlays.append(name)
            costs.append("1-Wire is turned off, since the dpi driver needs its pin.")
    return bootfiles.BootNeeds(
        config=tuple(config),
        cmdline=(NO_CONSOLE,),
        unwanted_overlays=tuple(unwanted_overlays),
        unwanted_words=tuple(unwanted_words),
        costs=tuple(costs),
    )


def _one_wire_pins(config: list[str], overlay: str) -> Iterator[int]:
    """Yield the pin of each use of a 1-Wire overlay. The overlay's default is GPIO 4."""
    for parameters in bootfiles.overlays(config, overlay):
        pin = parameters.get("gpiopin") or "4"
        if pin.isdecimal():
            yield int(pin)
