"""`scripts/make-image`: adds the package, and a unit that installs it, to an OS image.

It leaves alone the files that Raspberry Pi Imager writes, so Imager's settings still work.
"""

import argparse
import json
import re
import secrets
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

from bridge.base.errors import UsageError, UserError
from bridge.helper import update_key
from bridge.helper.card import read_card_file
from bridge.helper.system import KEPT_FOLDER

from . import deb
from .depends import installed_packages, unmet
from .disk import Card, open_card
from .manifest import write_manifest
from .tools import ROOT, find_program, run, run_script, say

_UNITS = "/etc/systemd/system"
_FIRST_BOOT = "pixelbridge-first-boot.service"
# No letters that look like others, since it is typed on a phone.
_PASSWORD_LETTERS = "abcdefghjkmnpqrstuvwxyz23456789"


@dataclass(frozen=True)
class Choices:
    """What the owner has chosen for the image."""

    hotspot_password: str
    country: str | None
    update_key: str | None
    allow_ws281x: bool


def make(source: Path, image: Path, package: Path, choices: Choices) -> Path:
    """Write the image, and return its manifest. A failure leaves no image."""
    version, depends = _package_facts(package)
    image.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=image.parent) as scratch:
        draft = Path(scratch, "draft.img")
        _unpack(source, draft)
        with open_card(draft) as card:
            installed = installed_packages(card.read("/var/lib/dpkg/status"))
            _check_system(card, installed, depends, package.stat().st_size)
            _add_first_boot(card, package)
            _add_choices(card, choices)
            card.check()
        # It holds the hotspot's password.
        draft.chmod(0o600)
        draft.replace(image)
    return write_manifest(image, version, has_cloud_init="cloud-init" in installed)


def _package_facts(package: Path) -> tuple[str, str]:
    fields = "--showformat=${Package} ${Architecture}\n${Version}\n${Depends}"
    identity, version, depends = run("dpkg-deb", "--show", fields, package.absolute()).split("\n")
    if identity != "pixelbridge arm64":
        raise UsageError(f"{package} is not our package; build it with scripts/make-deb")
    return version, depends


def _unpack(source: Path, target: Path) -> None:
    say(f"Copying {source.name} ...")
    if source.suffix != ".xz":
        run("cp", "--sparse=always", "--no-preserve=mode", "--", source, target)
        return
    with target.open("wb") as file:
        command = [find_program("xz"), "--decompress", "--stdout", "-T0", "--", str(source)]
        if subprocess.run(command, stdout=file).returncode:
            raise UserError(f"cannot unpack {source}; check the disk's room, or download it again")


def _check_system(
    card: Card, installed: dict[str, dict[str, str]], depends: str, size: int
) -> None:
    fix = "use 64-bit Raspberry Pi OS Lite, Bookworm or Trixie"
    if installed.get("dpkg", {}).get("Architecture") != "arm64":
        raise UsageError(f"the image is not a 64-bit Arm Debian system; {fix}")
    if card.exists(KEPT_FOLDER) or card.exists("/opt/pixelbridge"):
        raise UsageError(
            "the image already has pixelbridge; start from the one that you downloaded"
        )
    if lacking := unmet(f"{depends}, network-manager", installed):
        raise UsageError(f"the image lacks {', '.join(lacking)}; {fix}")
    if lacking := unmet("dnsmasq-base, wpasupplicant", installed):
        say(f"The image lacks {' and '.join(lacking)}, so the hotspot will not work.")
    # The root grows to fill the card before the package is unpacked.
    if card.free_bytes() < size + (8 << 20):
        raise UsageError(f"the image has no room for the package's {size >> 20} MB; {fix}")


def _add_first_boot(card: Card, package: Path) -> None:
    card.make_folder(KEPT_FOLDER, 0o700)
    card.put(f"{KEPT_FOLDER}/first-boot/pixelbridge.deb", package)
    card.put(f"{KEPT_FOLDER}/first-boot/run", ROOT / "scripts/package/first-boot", 0o755)
    card.put(f"{_UNITS}/{_FIRST_BOOT}", ROOT / "scripts/package" / _FIRST_BOOT)
    card.link(f"{_UNITS}/multi-user.target.wants/{_FIRST_BOOT}", f"../{_FIRST_BOOT}")
    # The bridge answers for the Pi's name itself, with every address. avahi would hide some.
    for unit in ("avahi-daemon.service", "avahi-daemon.socket"):
        card.link(f"{_UNITS}/{unit}", "/dev/null")


def _add_choices(card: Card, choices: Choices) -> None:
    network = {"hotspot_password": choices.hotspot_password, "country": choices.country}
    card.put(f"{KEPT_FOLDER}/network.json", json.dumps(network) + "\n", 0o600)
    card.put(f"{KEPT_FOLDER}/unclaimed", "", 0o600)
    if choices.update_key:
        card.put_on_boot(f"{update_key.CARD_NAME}.pub", f"{choices.update_key}\n".encode())
    if choices.allow_ws281x:
        note = b"While this file is here, pixelbridge runs as root, for the ws281x driver.\n"
        card.put_on_boot("pixelbridge-allow-ws281x.txt", note)


def _choices(options: argparse.Namespace) -> Choices:
    password = options.hotspot_password
    if password is None:
        password = "".join(secrets.choice(_PASSWORD_LETTERS) for _ in range(12))
    if not re.fullmatch("[ -~]{8,63}", password):
        raise UsageError("the hotspot's password must be 8 to 63 printable ASCII characters")
    if options.country is not None and not re.fullmatch("[A-Za-z]{2}", options.country):
        raise UsageError("the country must be a code of two letters, such as GB or US")
    key = read_card_file(options.update_key) if options.update_key else None
    if key is not None and not update_key.signers_text(key):
        raise UsageError(f"{options.update_key} is empty; use the key file that ends in .pub")
    return Choices(password, options.country and options.country.upper(), key, options.allow_ws281x)


def _parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="scripts/make-image",
        description="Turn your download of 64-bit Raspberry Pi OS Lite into an image that installs "
        "pixelbridge at its first boot, with no network. It needs no root.",
    )
    add = parser.add_argument
    add("source", type=Path, metavar="OS_IMAGE", help="the .img or .img.xz, which is not changed")
    add("-o", "--output", type=Path, metavar="FILE", help="default: dist/pixelbridge.img")
    add("--deb", type=Path, metavar="FILE", help="a package from make-deb; default: build one")
    add("--country", metavar="XX", help="the Wi-Fi country, such as GB; the hotspot needs it")
    add("--hotspot-password", metavar="TEXT", help="8 to 63 characters; default: a random one")
    add("--update-key", type=Path, metavar="KEY.pub", help="allow updates that this key has signed")
    add("--allow-ws281x", action="store_true", help="run the bridge as root, as that driver needs")
    return parser.parse_args()


def main() -> None:
    options = _parse()
    choices = _choices(options)
    image = options.output or ROOT / "dist/pixelbridge.img"
    for path in filter(None, (options.source, options.deb)):
        if not path.is_file():
            raise UsageError(f"there is no file {path}; check its name")
    if image.suffix != ".img" or (image.exists() and not image.is_file()):
        raise UsageError("the output must be a file whose name ends in .img")
    if image.exists() and image.samefile(options.source):
        raise UsageError("the output would replace the OS image; choose another name")
    for name in ("debugfs", "e2fsck", "mcopy"):
        find_program(name)
    with tempfile.TemporaryDirectory() as scratch:
        package = options.deb or Path(scratch, "pixelbridge.deb")
        if not options.deb:
            deb.build(package, deb.default_version())
        manifest = make(options.source, image, package, choices)
    print(f"Image             {image}\nImager manifest   {manifest}")
    if options.hotspot_password is None:
        print(f"Hotspot password  {choices.hotspot_password}")
    if not choices.country:
        say("With no --country, Wi-Fi and the hotspot stay off until Imager or the page sets one.")
    if not choices.update_key:
        say("With no --update-key, the page refuses updates until you put a key on the card.")


if __name__ == "__main__":
    run_script("make-image", main)
