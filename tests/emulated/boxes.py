"""Appliances that boot from a card image, made by the real make-deb and make-image."""

import filecmp
import json
import os
import shutil
import time
from functools import cached_property

from scripts.making.disk import open_card
from tests.emulated import image
from tests.emulated.appliance import PATCH, Appliance, strip_patch
from tests.emulated.debian import output
from tests.emulated.guest import until
from tests.support import cards
from tests.support.needs import ROOT

MAC, HOTSPOT_PASSWORD, COUNTRY = "b8:27:eb:12:34:56", "emulated hotspot", "GB"
CONSOLE_ARTNET, VERSION = "2.0.0.1", "1"
_PYTHON = ("bridge", "universes")


class Box(Appliance):
    """An appliance whose address is its own Art-Net one, until a test sets `address`."""

    token = None

    def __init__(self, folder, console, mac):
        # Imported here, so that the other guest does not depend on the helper.
        from bridge.helper.profiles import artnet_address

        super().__init__(folder, console)
        self.mac, self.address = mac, str(artnet_address(mac)).partition("/")[0]
        console.ip(f"address add {CONSOLE_ARTNET}/8 broadcast + dev tap0")

    def switch_on(self):
        """Boot, and wait for the page. The tests give the guest no command meanwhile."""
        self.boot()
        self.wait_for_page()

    def wait_for_page(self):
        try:
            until(lambda: self.try_request("/api/status"), "the page", 900)
        except AssertionError:
            print(self.log())
            raise

    def try_request(self, path, **options):
        """The answer as JSON, or None if there is none or it is an error."""
        try:
            status, text = self.request(path, seconds=30, **options)
        except OSError:
            return None
        return json.loads(text) if status == 200 else None

    def claim(self):
        headers = {"Content-Type": "application/json"}
        status, text = self.request("/api/claim", "POST", body="{}", headers=headers)
        assert status == 200, text
        self.token = json.loads(text)["token"]
        until(lambda: self.try_request("/api/system", token=self.token), "the token to work")
        return self.token

    def use_strip(self):
        """Run the patch that `assert_lights` needs."""
        self.apply(strip_patch(web={"also_port": 80}))
        self.run(f"sync {PATCH}")

    def put_on_card(self, name, content):
        """Write a file to the boot partition, as another computer would. The power must be off."""
        with open_card(self.folder / "disk") as card:
            card.put_on_boot(name, content.encode() if isinstance(content, str) else content)

    def log(self):
        return self.run("journalctl -u 'pixelbridge*' -u NetworkManager -n 200 --no-pager")


class Workshop:
    """Makes the package and the image once, and keeps each box's card as its first boot left it.

    With BOX_REUSE=1 all of that outlasts the run, and a box gets the work tree's Python files.
    """

    def __init__(self, folder):
        self.is_reused = os.environ.get("BOX_REUSE") == "1"
        self.folder = image.CACHE / "box" if self.is_reused else folder
        self.folder.mkdir(parents=True, exist_ok=True)
        self.key = self.folder / "key"
        if not self.key.exists():
            output("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", self.key)

    @cached_property
    def package(self):
        package = self.folder / "pixelbridge.deb"
        if not package.exists():
            for name in _PYTHON:
                shutil.copytree(ROOT / name, self.folder / "source" / name, dirs_exist_ok=True)
            make = [ROOT / "scripts/make-deb", "--version", VERSION, "--sign", self.key]
            output(*make, "-o", package)
        return package

    @cached_property
    def image(self):
        made = self.folder / "pixelbridge.img"
        if not made.exists():
            stock = self._stock_image()
            choices = ["--hotspot-password", HOTSPOT_PASSWORD, "--country", COUNTRY]
            choices += ["--update-key", f"{self.key}.pub", "--deb", self.package]
            output(ROOT / "scripts/make-image", stock, "-o", made, *choices)
            stock.unlink()
        return made

    def start(self, box, *, first_boot=False):
        """Switch on a box that has no owner yet."""
        disk, kept = box.folder / "disk", self.folder / f"booted-{box.mac.replace(':', '')}"
        image.copy_to(box.folder, ("kernel", "initramfs"))
        (box.folder / "parcel").write_bytes(bytes(512))
        is_new = first_boot or not kept.exists()
        _copy(self.image if is_new else kept, disk)
        if is_new:
            began = time.monotonic()
            box.switch_on()
            print(f"The page answered {time.monotonic() - began:.0f} s after the first power-up.")
            unit = "systemctl show -P ActiveState pixelbridge-first-boot"
            until(lambda: box.run(unit).strip() == "inactive", "the install to end")
            # Frozen, the file system is whole with no journal to replay.
            box.run("sync; fsfreeze --freeze /")
            _copy(disk, kept)
            box.run("fsfreeze --unfreeze /")
            if not (self.is_reused and self._changed_files()):
                return
            box.cut_power()
            _copy(kept, disk)
        if self.is_reused:
            self._add_changed_files(disk)
        box.switch_on()

    def _stock_image(self):
        """The guest as Raspberry Pi OS would come: on a card, and run by NetworkManager."""
        stock, units = self.folder / "stock.img", "/etc/systemd/system"
        image.copy_to(self.folder, ("disk",))
        cards.wrap(self.folder / "disk", stock)
        (self.folder / "disk").unlink()
        with open_card(stock) as card:
            for name in ("cmdline.txt", "config.txt"):
                card.put_on_boot(name, card.read(f"/boot/firmware/{name}").encode())
            card.put("/etc/fstab", "/dev/vda1 /boot/firmware vfat defaults 0 0\n")
            card.put("/etc/hostname", "raspberrypi\n")
            card.put("/etc/hosts", "127.0.0.1 localhost\n127.0.1.1 raspberrypi\n")
            for name in ("NetworkManager.service", "systemd-timesyncd.service"):
                card.link(f"{units}/multi-user.target.wants/{name}", f"/lib/systemd/system/{name}")
            # Trixie's default, which Bookworm lacks.
            card.put("/usr/lib/sysctl.d/50-default.conf", "net.ipv4.conf.*.rp_filter = 2\n")
        return stock

    def _changed_files(self):
        files = (path for name in _PYTHON for path in (ROOT / name).rglob("*") if path.is_file())
        names = [path.relative_to(ROOT) for path in files if path.suffix not in (".pyc", ".so")]
        _, changed, added = filecmp.cmpfiles(ROOT, self.folder / "source", names, shallow=False)
        return changed + added

    def _add_changed_files(self, disk):
        with open_card(disk) as card:
            for name in self._changed_files():
                card.put(
                    f"/opt/pixelbridge/current/lib/{_guest_python()}/site-packages/{name}",
                    ROOT / name,
                )


def _guest_python():
    return os.path.basename(os.path.realpath("/usr/bin/python3"))


def _copy(source, target):
    output("cp", "--sparse=always", "--reflink=auto", source, target)
