"""Compiling the kernels, and doing without them."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from scripts import build_kernels
from tests.support import sanitizer
from tests.support.needs import ROOT, program
from tests.support.patches import chain, patch_text


@pytest.mark.parametrize("compiler", ["gcc", "aarch64-linux-gnu-gcc"])
def test_there_is_no_warning_and_every_marked_loop_is_vectorised(compiler, tmp_path):
    options = ["-Werror", "-Wpedantic", "-fopt-info-vec-optimized"]
    said = build_kernels.build(tmp_path / "kernels.so", program(compiler), options)
    done = set(map(int, re.findall(r"_compiled.c:(\d+):\d+: optimized: .*vectorized", said)))
    lines = build_kernels.SOURCE.read_text().splitlines()
    marked = {number for number, line in enumerate(lines, 1) if "/* VECTORISED */" in line}
    assert len(marked) >= 8
    assert marked - done == set()


def test_the_kernels_touch_no_memory_but_their_own(tmp_path):
    """A short seeded run of the fuzzer's target, and of every kernel with spoilt arguments."""
    program("gcc")
    environment = sanitizer.environment(tmp_path)
    command = [sys.executable, "-m", "tests.support.sanitizer", "40"]
    result = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert (result.returncode, "agree" in result.stdout) == (0, True), result.stderr


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda library: library.unlink(), "were not built for this machine"),
        (lambda library: library.write_bytes(b"other"), "were not built for this machine"),
        (lambda library: library.with_name("_compiled.c").write_text(""), "an older source"),
    ],
)
def test_without_the_kernels_the_demo_and_doctor_work_and_say_so(tmp_path, spoil, cause):
    program("cc")
    for name in ("bridge", "universes", "configs"):
        shutil.copytree(ROOT / name, tmp_path / name)
    spoil(tmp_path / build_kernels.LIBRARY)
    (tmp_path / "patch.yaml").write_text(patch_text(chain()))
    environment = {key: value for key, value in os.environ.items() if key != "PIXELBRIDGE_KERNELS"}

    def pixelbridge(*words):
        command = [sys.executable, "-m", "bridge", *words]
        result = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=60
        )
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout + result.stderr

    demo = pixelbridge("demo", "--seconds", "1")
    assert cause in demo
    assert re.search(r"[1-9]\d* sACN packets", demo)
    assert re.search(f"{cause}.*Fix: install gcc", pixelbridge("doctor", "patch.yaml"))


def test_a_checkout_builds_its_kernels_as_soon_as_it_has_a_compiler(tmp_path):
    for name in ("scripts", "bridge/kernels"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("*.so"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    (tmp_path / ".venv/bin").mkdir(parents=True)
    (tmp_path / ".venv/bin/python").symlink_to(sys.executable)
    for compiler, is_built in (("/no/compiler", False), (program("cc"), True)):
        command = ["bash", "-ec", ". scripts/setup-venv; setup_venv"]
        environment = os.environ | {"CC": compiler}
        said = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, check=True
        )
        assert (tmp_path / build_kernels.LIBRARY).exists() is is_built
        assert (b"could not be built" in said.stderr) is not is_built
