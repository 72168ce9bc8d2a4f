"""`scripts/make-image`, on a small image in the shape of Raspberry Pi OS's."""

import hashlib
import json
import os
import re
import subprocess
import sys

import pytest

from bridge.base.errors import UserError
from scripts.making import deb
from scripts.making.disk import open_card
from tests.support import cards
from tests.support.cards import run
from tests.support.needs import ROOT, program

KEPT, UNITS = "/var/lib/pixelbridge-helper", "/etc/systemd/system"
BOOKWORM = {"python3": "3.11.2-1+b1", "libc6": "2.36-9+rpt2"}
BOOKWORM |= dict.fromkeys(["dpkg", "libstdc++6", "zlib1g", "systemd", "udev"], "1")
BOOKWORM |= dict.fromkeys(
    ["openssh-client", "network-manager", "dnsmasq-base", "wpasupplicant"], "1"
)


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    program("dtc")
    folder = tmp_path_factory.mktemp("package")
    deb.add_scripts(folder / "tree", "1")
    deb.assemble(folder / "tree", folder / "1.deb")
    return folder / "1.deb"


def stock_image(folder, packages=BOOKWORM, architecture="arm64", size="32M"):
    status = folder / "tree/var/lib/dpkg/status"
    status.parent.mkdir(parents=True)
    entry = "Package: {}\nStatus: install ok installed\nVersion: {}\nArchitecture: {}\n"
    entries = [entry.format(name, v, architecture) for name, v in packages.items() if v]
    status.write_text("\n".join(entries))
    (folder / f"tree{UNITS}/multi-user.target.wants").mkdir(parents=True)
    (folder / f"tree{UNITS}/avahi-daemon.socket").symlink_to("/elsewhere")
    run("mke2fs", "-q", "-t", "ext4", "-d", folder / "tree", folder / "root", size)
    cards.wrap(folder / "root", folder / "os.img")
    with open_card(folder / "os.img") as card:
        card.put_on_boot("cmdline.txt", b"rootwait\n")
    return folder / "os.img"


def make_image(source, package, *options, status=0):
    image = source.with_name("made @@1?.img")
    command = [ROOT / "scripts/make-image", source, "--deb", package, "-o", image, *options]
    env = os.environ | {"PYTHON": sys.executable}
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=300)
    assert (done.returncode, image.exists()) == (status, status == 0), done.stderr
    assert "Traceback" not in done.stderr
    return image, done.stdout + done.stderr


def listing(image, folder):
    """Each name's mode, owner and group."""
    (image.parent / "plain").unlink(missing_ok=True)
    (image.parent / "plain").symlink_to(image)
    text = run("debugfs", "-R", f"ls -p {folder}", f"{image.parent}/plain?offset={cards.ROOT_AT}")
    return {parts[5]: " ".join(parts[2:5]) for parts in (line.split("/") for line in text.split())}


def test_the_image_gets_the_package_the_unit_and_the_choices(tmp_path, package):
    source, key = stock_image(tmp_path), tmp_path / "key"
    run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key)
    changed, password = source.stat().st_mtime_ns, 'a "quoted" \\ one'
    options = ["--hotspot-password", password, "--country", "gb", "--update-key", f"{key}.pub"]
    image, _ = make_image(source, package, *options, "--allow-ws281x")
    assert source.stat().st_mtime_ns == changed
    with open_card(image) as card:
        network = json.loads(card.read(f"{KEPT}/network.json"))
        assert network == {"hotspot_password": password, "country": "GB"}
        assert card.read(f"{KEPT}/first-boot/pixelbridge.deb").startswith("!<arch>")
        assert "ExecStart" in card.read(f"{UNITS}/pixelbridge-first-boot.service")
    kept = listing(image, KEPT)
    assert [kept[name] for name in (".", "network.json", "unclaimed")] == [
        "040700 0 0",
        "100600 0 0",
        "100600 0 0",
    ]
    assert listing(image, f"{KEPT}/first-boot")["run"] == "100755 0 0"
    assert "pixelbridge-first-boot.service" in listing(image, f"{UNITS}/multi-user.target.wants")
    for unit in ("avahi-daemon.service", "avahi-daemon.socket"):
        request = ("-R", f"stat {UNITS}/{unit}", f"{tmp_path}/plain?offset={cards.ROOT_AT}")
        assert '"/dev/null"' in run("debugfs", *request)
    added = {"pixelbridge-update-key.pub", "pixelbridge-allow-ws281x.txt"}
    assert set(cards.boot_files(source.with_name("plain"))) == {"cmdline.txt", *added}
    assert cards.read_boot_file(source.with_name("plain"), "cmdline.txt") == "rootwait\n"
    [entry] = json.loads(image.with_suffix(".rpi-imager-manifest").read_text())["os_list"]
    assert (entry["init_format"], entry["url"]) == ("systemd", image.as_uri())
    assert entry["extract_sha256"] == hashlib.sha256(image.read_bytes()).hexdigest()
    image.rename(source)
    assert "already has" in make_image(source, package, status=2)[1]


def test_a_packed_trixie_gets_cloud_init_and_a_new_password_each_time(tmp_path, package):
    source = stock_image(tmp_path, BOOKWORM | {"python3": "3.13.5-1", "cloud-init": "25.1"})
    run("xz", "-0", "--keep", source)
    passwords = set()
    for each in (source, source.with_suffix(".img.xz")):
        image, said = make_image(each, package)
        [password] = re.findall(r"Hotspot password +(\S{12})\n", said)
        passwords.add(password)
        with open_card(image) as card:
            network = json.loads(card.read(f"{KEPT}/network.json"))
        assert network == {"hotspot_password": password, "country": None}
    assert len(passwords) == 2
    assert "cloudinit-rpi" in image.with_suffix(".rpi-imager-manifest").read_text()


@pytest.mark.parametrize(
    ("system", "words"),
    [
        ({"packages": BOOKWORM | {"python3": "3.9.2-3"}}, "lacks python3 (>= 3.11)"),
        ({"packages": BOOKWORM | {"openssh-client": None}}, "lacks openssh-client"),
        ({"packages": BOOKWORM | {"network-manager": None}}, "lacks network-manager"),
        ({"architecture": "armhf"}, "not a 64-bit"),
        ({"size": "6M"}, "no room"),
    ],
)
def test_a_system_that_cannot_take_the_package_is_refused(tmp_path, package, system, words):
    assert words in make_image(stock_image(tmp_path, **system), package, status=2)[1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--hotspot-password", "7 chars"], "8 to 63"),
        (["--hotspot-password", "x" * 64], "8 to 63"),
        (["--hotspot-password", "two\nlines here"], "8 to 63"),
        (["--country", "GBR"], "two letters"),
        (["--update-key", __file__], "not an SSH public key"),
        ([], "not a card image"),
    ],
)
def test_a_mistake_is_named(tmp_path, package, options, words):
    (tmp_path / "os.img").write_text("text")
    assert words in make_image(tmp_path / "os.img", package, *options, status=2)[1]


def test_a_write_that_does_not_fit_is_noticed(tmp_path):
    with (
        open_card(stock_image(tmp_path, size="4M")) as card,
        pytest.raises(UserError, match="full"),
    ):
        card.put("/large", "x" * (8 << 20))
