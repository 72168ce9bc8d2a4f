"""`scripts/make-deb`: assembles the package, and signs it."""

import argparse
import re
import shutil
import subprocess
import tempfile
from datetime import UTC, datetime
from pathlib import Path

from bridge import __version__
from bridge.base.errors import UsageError, UserError
from bridge.helper.update_key import NAMESPACE

from . import release
from .downloads import DEBIAN_MIRROR, RELEASES
from .tools import ROOT, find_program, run, run_script

_CONTROL = """\
Package: pixelbridge
Version: {version}
Architecture: arm64
Maintainer: the pixelbridge authors
Installed-Size: {size}
Depends: python3 (>= 3.11), python3 (<< 3.14), libc6 (>= 2.36), libstdc++6, zlib1g, systemd, udev, \
openssh-client
Section: misc
Priority: optional
Description: sACN, Art-Net and DDP to pixels on a Raspberry Pi
 It holds every Python library that it needs, so it installs with no network.
"""


def default_version() -> str:
    """Return the program's version with its last commit's time, so later builds count as newer."""
    try:
        seconds = int(run("git", "log", "-1", "--format=%ct", cwd=ROOT))
    except (UserError, ValueError):
        return __version__
    return f"{__version__}+{datetime.fromtimestamp(seconds, UTC):%Y%m%d.%H%M%S}"


def build(package: Path, version: str, mirror: str = DEBIAN_MIRROR) -> None:
    for name in ("dpkg-deb", "dtc", release.compiler()):
        find_program(name)
    with tempfile.TemporaryDirectory() as scratch:
        tree = Path(scratch, "tree")
        home = add_scripts(tree, version)
        for python in RELEASES:
            release.build(python, home / f"python{python}", mirror)
        assemble(tree, package)


def add_scripts(tree: Path, version: str) -> Path:
    """Put everything but the program in a package's tree, and return the folder that it is in."""
    home = tree / "usr/lib/pixelbridge"
    shutil.copytree(ROOT / "scripts/system", home / "system")
    source = home / "system/pixelbridge-dpi.dts"
    run("dtc", "-q", "-@", "-I", "dts", "-O", "dtb", "-o", source.with_suffix(".dtbo"), source)
    # An update builds the package again from this folder, so the control files are here too.
    (home / "control").mkdir()
    for name in ("setup", "update", "control/postinst", "control/prerm", "control/postrm"):
        shutil.copyfile(ROOT / "scripts/package" / Path(name).name, home / name)
        (home / name).chmod(0o755)
    shutil.copyfile(ROOT / "LICENSE", home / "LICENSE")
    (home / "version").write_text(version + "\n")
    return home


def assemble(tree: Path, package: Path) -> None:
    home = tree / "usr/lib/pixelbridge"
    size = sum(path.stat().st_size for path in home.rglob("*")) >> 10
    version = (home / "version").read_text().strip()
    (home / "control/control").write_text(_CONTROL.format(version=version, size=size))
    shutil.copytree(home / "control", tree / "DEBIAN", dirs_exist_ok=True)
    run("chmod", "-R", "u=rwX,go=rX,a-s", tree)
    package.parent.mkdir(parents=True, exist_ok=True)
    # An old signature would not match, and ssh-keygen would not replace it.
    Path(f"{package}.sig").unlink(missing_ok=True)
    run("dpkg-deb", "--root-owner-group", "-Znone", "--build", tree, package)


def sign(package: Path, key: Path) -> None:
    # ssh-keygen keeps the terminal, to ask for the key's passphrase.
    command = [find_program("ssh-keygen"), "-q", "-Y", "sign", "-f", str(key), "-n", NAMESPACE]
    if subprocess.run([*command, str(package.absolute())]).returncode:
        raise UsageError(f"cannot sign with {key}; give the private key, and its passphrase")


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="scripts/make-deb",
        description="Build one arm64 package that installs with no network on Raspberry Pi OS "
        "Bookworm and Trixie, and print its path. The first build downloads its libraries.",
    )
    add = parser.add_argument
    add("-o", "--output", type=Path, metavar="FILE", help="default: dist/pixelbridge_*_arm64.deb")
    add("--sign", type=Path, metavar="KEY", help="also write FILE.sig, with this private SSH key")
    add("--version", help="default: the program's version, and the time of the last commit")
    add("--mirror", default=DEBIAN_MIRROR, metavar="URL", help="where to get Debian's headers")
    options = parser.parse_args()
    version = options.version or default_version()
    if not re.fullmatch(r"[0-9][A-Za-z0-9.+~]*", version):
        raise UsageError(f"'{version}' is not a version; use one such as 1.2.0")
    if options.sign and not options.sign.is_file():
        raise UsageError(f"there is no key {options.sign}; make one with 'ssh-keygen -t ed25519'")
    name = f"pixelbridge_{version}_arm64.deb"
    package = options.output or ROOT / "dist" / name
    if package.is_dir():
        package /= name
    build(package, version, options.mirror)
    if options.sign:
        sign(package, options.sign)
    print(package)


if __name__ == "__main__":
    run_script("make-deb", main)
