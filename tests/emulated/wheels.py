"""A wheelhouse for the guest, which has no network.

Python is 25 times slower there, so the host compiles all the bytecode that it can.
"""

import os
import sys
import tempfile
import tomllib
import zipfile
from pathlib import Path

from tests.emulated.debian import output
from tests.support.needs import ROOT

# The guest is the host's Debian release, so this has the guest's markers and bytecode.
PYTHON = "/usr/bin/python3"
RUN, PI = ROOT / "requirements/run.txt", ROOT / "requirements/pi.txt"


def build_requirements():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    return [*project["build-system"]["requires"], "setuptools"]


def download(folder):
    pip = [sys.executable, "-m", "pip", "--python", PYTHON, "download", "--dest", folder]
    glibc = int(os.confstr("CS_GNU_LIBC_VERSION").rpartition(".")[2])
    tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, glibc + 1))]
    platforms = [f"--platform={tag}_aarch64" for tag in tags]
    output(*pip, *platforms, "--only-binary=:all:", "-r", RUN, *build_requirements())
    output(*pip, "--no-deps", "--no-binary=rpi_ws281x", "-r", PI)
    for wheel in folder.glob("*.whl"):
        repack(wheel)


def compile_tree(folder, *options, check="unchecked-hash"):
    """Never checked by time, which installing a file changes."""
    mode = f"--invalidation-mode={check}"
    output(PYTHON, "-m", "compileall", "-qq", "-j0", mode, *options, folder)


def repack(wheel, *, importable=False):
    """Add bytecode, and leave out compression, test suites and type stubs."""
    with tempfile.TemporaryDirectory() as folder:
        with zipfile.ZipFile(wheel) as archive:
            names = [n for n in archive.namelist() if "/tests/" not in n and n[-4:] != ".pyi"]
            archive.extractall(folder, names)
        compile_tree(folder)
        if importable:
            # An import from a zip file looks beside the source, and not in __pycache__.
            compile_tree(folder, "-b")
        with zipfile.ZipFile(wheel, "w") as archive:
            for file in sorted(Path(folder).rglob("*")):
                archive.write(file, file.relative_to(folder))


def precompile_python(root):
    """The standard library, and the pip that `venv` installs without reading pip's settings."""
    [library] = root.glob("usr/lib/python3.*")
    ensurepip = library / "ensurepip/__init__.py"
    ensurepip.write_text(
        ensurepip.read_text().replace('["install",', '["install", "--no-compile",')
    )
    compile_tree(library)
    for wheel in root.glob("usr/share/python-wheels/*.whl"):
        repack(wheel, importable=wheel.name.startswith("pip-"))
