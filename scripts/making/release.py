"""Builds, for one Python, the two archives that the package unpacks into a release.

They hold installed files with their bytecode, so the Pi runs neither pip nor a compiler.
"""

import hashlib
import os
import platform
import re
import shutil
import sys
import tempfile
import tomllib
from pathlib import Path

from bridge.base.errors import UserError
from scripts import build_kernels

from . import downloads
from .tools import ROOT, find_program, run, say

# Bytecode records its source's time. A fixed one also makes the same source give the same release.
_FILE_TIME = 1_700_000_000


def build(python: str, target: Path, mirror: str) -> None:
    """Write `libraries.tar.gz`, `program.tar.gz` and their `digest` into a new folder."""
    target.mkdir()
    interpreter = _find_python(python)
    if interpreter is None:
        say(f"Python {python} is not here, so a Pi with that Python will compile the bytecode.")

    def pack_libraries(folder: Path) -> None:
        with tempfile.TemporaryDirectory() as scratch:
            _gather_libraries(python, Path(scratch), mirror)
            _pack(Path(scratch), folder / "libraries.tar.gz", interpreter)

    inputs = [Path(__file__), Path(downloads.__file__)]
    inputs += [ROOT / "requirements/run.txt", ROOT / "requirements/pi.txt"]
    recipe = "".join(path.read_text() for path in inputs) + str(interpreter is None)
    libraries = downloads.cached(f"libraries-{python}", recipe, pack_libraries)
    shutil.copyfile(libraries / "libraries.tar.gz", target / "libraries.tar.gz")
    with tempfile.TemporaryDirectory() as scratch:
        _gather_program(Path(scratch), mirror)
        _pack(Path(scratch), target / "program.tar.gz", interpreter)
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(target.iterdir())))
    (target / "digest").write_text(digest.hexdigest()[:12] + "\n")


def compiler() -> str:
    return find_program("gcc" if platform.machine() == "aarch64" else "aarch64-linux-gnu-gcc")


def _gather_libraries(python: str, folder: Path, mirror: str) -> None:
    downloads.install_wheels(python, folder)
    for unused in [folder / "bin", *folder.glob("numpy/**/tests")]:
        shutil.rmtree(unused, ignore_errors=True)
    for stub in list(folder.rglob("*.pyi")):
        stub.unlink()
    source = downloads.ws281x_source()
    files = [path for path in sorted(source.glob("lib/*.c")) if path.name != "main.c"]
    library = folder / f"_rpi_ws281x.cpython-{python.replace('.', '')}-aarch64-linux-gnu.so"
    options = ["-O2", "-shared", "-fPIC", *downloads.header_options(python, mirror), f"-I{source}"]
    run(compiler(), *options, "-o", library, source / "rpi_ws281x_wrap.c", *files, "-lm")
    _check_glibc(library)
    shutil.copytree(source / "rpi_ws281x", folder / "rpi_ws281x")
    shutil.copy(source / "LICENSE", folder / "rpi_ws281x")
    shutil.copy(source / "lib/LICENSE", folder / "rpi_ws281x/LICENSE.library")


def _gather_program(folder: Path, mirror: str) -> None:
    """Copy the files that the project's wheel would hold, and compile the kernels."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wheel = project["tool"]["hatch"]["build"]["targets"]["wheel"]
    unwanted = shutil.ignore_patterns("__pycache__", ".*", *wheel["exclude"])
    for name in wheel["packages"]:
        shutil.copytree(ROOT / name, folder / name, ignore=unwanted)
    for name, place in wheel["force-include"].items():
        shutil.copy(ROOT / name, folder / place)
    # The kernels use the stable interface, so the oldest Python's headers serve every one.
    headers = downloads.header_options(next(iter(downloads.RELEASES)), mirror)
    try:
        build_kernels.build(folder / build_kernels.LIBRARY, compiler(), headers)
    except build_kernels.BuildFailure as failure:
        raise UserError(f"the C kernels did not compile:\n{failure}") from None
    _check_glibc(folder / build_kernels.LIBRARY)


def _check_glibc(library: Path) -> None:
    needed = max(map(int, re.findall(rb"GLIBC_2\.(\d+)", library.read_bytes())), default=0)
    if needed > downloads.OLDEST_GLIBC:
        raise UserError(
            f"this compiler made {library.name} need glibc 2.{needed}, which Bookworm lacks; "
            "build the package on Bookworm"
        )


def _find_python(version: str) -> str | None:
    for name in (sys.executable, f"python{version}"):
        try:
            if run(name, "--version").startswith(f"Python {version}."):
                return name
        except UserError:
            continue
    return None


def _pack(folder: Path, archive: Path, interpreter: str | None) -> None:
    for path in folder.rglob("*"):
        os.utime(path, (_FILE_TIME, _FILE_TIME))
    if interpreter:
        options = ("-q", "-j0", "--invalidation-mode=timestamp", "-s", folder)
        run(interpreter, "-E", "-m", "compileall", *options, folder)
    # A Pi unpacks gzip several times sooner than xz.
    run(
        *("tar", "-czf", archive, "--sort=name", f"--mtime=@{_FILE_TIME}", "--mode=u=rwX,go=rX"),
        *("--owner=0", "--group=0", "--numeric-owner", "-C", folder, "."),
    )
