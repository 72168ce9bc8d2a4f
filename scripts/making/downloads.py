"""Fetches what the package is built from, and keeps it in the user's cache folder."""

import hashlib
import operator
import os
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from bridge.base.errors import UserError

from .tools import ROOT, run, say

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pixelbridge/package"
# Each Python that the package serves, and the Debian release that has it.
RELEASES = {"3.11": "bookworm", "3.13": "trixie"}
# Bookworm's C library is 2.36.
OLDEST_GLIBC = 36
DEBIAN_MIRROR = "http://deb.debian.org/debian"
_KEYRING = Path("/usr/share/keyrings/debian-archive-keyring.gpg")
_COMPARISONS = {"<": operator.lt, ">=": operator.ge, "==": operator.eq, "!=": operator.ne}


def cached(name: str, recipe: str, fill: Callable[[Path], None]) -> Path:
    """Return a folder that `fill` has filled. It is made again only when `recipe` changes."""
    folder = CACHE / f"{name}-{hashlib.sha256(recipe.encode()).hexdigest()[:12]}"
    if not folder.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        say(f"Preparing {name} ...")
        with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
            (draft := Path(scratch, "draft")).mkdir()
            fill(draft)
            # Another build may have finished first.
            if not folder.exists():
                draft.rename(folder)
    return folder


def pins(requirements: str, python: str) -> list[str]:
    """Choose a lock file's lines for one Python. pip would judge them by the one that runs it."""
    lines = (line.partition(";") for line in requirements.splitlines() if line.strip())
    return [pin.strip() for pin, _, marker in lines if not marker or _holds(marker.strip(), python)]


def _holds(marker: str, python: str) -> bool:
    if found := re.fullmatch(r"python_full_version (<|>=) '3\.(\d+)'", marker):
        return bool(_COMPARISONS[found[1]](int(python.partition(".")[2]), int(found[2])))
    if found := re.fullmatch(r"sys_platform (==|!=) '(\w+)'", marker):
        return bool(_COMPARISONS[found[1]]("linux", found[2]))
    raise UserError(f"requirements/run.txt has a new marker, {marker}; add it to {__name__}")


def pip(*words: object) -> None:
    """Run pip from a virtual environment, since the system's Python may have none."""

    def make(folder: Path) -> None:
        run(sys.executable, "-m", "venv", folder)

    venv = cached("pip", sys.executable + sys.version, make)
    run(venv / "bin/python", "-m", "pip", "--quiet", "--disable-pip-version-check", *words)


def install_wheels(python: str, target: Path) -> None:
    """Unpack the locked arm64 wheels. With no index, pip also proves that none is missing."""
    wanted = pins((ROOT / "requirements/run.txt").read_text(), python)
    tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, OLDEST_GLIBC + 1))]
    options = [f"--platform={tag}_aarch64" for tag in tags]
    options += ["--only-binary=:all:", f"--python-version={python}", *wanted]
    wheels = cached(
        f"wheels-{python}",
        " ".join(options),
        lambda folder: pip("download", "--no-deps", "--dest", folder, *options),
    )
    offline = ("--isolated", "--no-index", "--find-links", wheels)
    # The download has checked each wheel against the right Python. This would use its own.
    pip(
        "install",
        *offline,
        "--ignore-requires-python",
        "--no-compile",
        "--target",
        target,
        *options,
    )


def ws281x_source() -> Path:
    """Return the folder of rpi_ws281x's source. It has no arm64 wheel."""
    pin = (ROOT / "requirements/pi.txt").read_text().strip()

    def fetch(folder: Path) -> None:
        pip("download", "--no-deps", "--no-binary=rpi_ws281x", "--dest", folder, pin)
        run("tar", "-xf", *folder.glob("*.tar.gz"), "--strip-components=1", "-C", folder)

    return cached("rpi_ws281x", pin, fetch)


def header_options(python: str, mirror: str) -> list[str]:
    """Return the compiler options that find Debian's arm64 headers for a Python."""

    def fetch(folder: Path) -> None:
        if not _KEYRING.exists():
            raise UserError(
                "Debian's keys are missing; run 'sudo apt install " + _KEYRING.stem + "'"
            )
        with tempfile.TemporaryDirectory() as scratch:
            apt = Path(scratch)
            options = _private_apt(
                apt, f"deb [signed-by={_KEYRING}] {mirror} {RELEASES[python]} main"
            )
            run("apt-get", *options, "update", "--error-on=any")
            run("apt-get", *options, "download", f"libpython{python}-dev", cwd=apt)
            run("dpkg-deb", "--extract", *apt.glob("*.deb"), apt / "tree")
            run("cp", "-r", apt / "tree/usr/include", folder)

    include = cached(f"headers-{python}", python, fetch) / "include"
    # The second finds the arm64 pyconfig.h.
    return [f"-I{include}/python{python}", f"-I{include}"]


def _private_apt(folder: Path, source: str) -> tuple[str, Path]:
    """Set up an arm64 apt state that needs no root, and return the options that select it."""
    (folder / "lists/partial").mkdir(parents=True)
    (folder / "empty").mkdir()
    (folder / "status").touch()
    (folder / "sources.list").write_text(source + "\n")
    (folder / "apt.conf").write_text(
        f'Dir::State "{folder}"; Dir::State::status "{folder}/status"; Dir::Cache "{folder}";\n'
        f'Dir::Etc::sourcelist "{folder}/sources.list"; Dir::Etc::sourceparts "{folder}/empty";\n'
        "#clear APT::Architectures;\n"
        "#clear APT::Update::Post-Invoke;\n"
        "#clear APT::Update::Post-Invoke-Success;\n"
        'APT::Architecture "arm64"; APT::Architectures { "arm64"; };\n'
        'Acquire::Languages "none"; Acquire::Retries "3"; APT::Sandbox::User "root";\n'
    )
    return "-c", folder / "apt.conf"
