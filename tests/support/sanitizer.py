"""Runs the C kernels under AddressSanitizer. As a program, it makes a short seeded run."""

import importlib.util
import os
import random
import subprocess
import sys
from contextlib import suppress

from scripts import build_kernels

# The variable that names the sanitized library.
LIBRARY = "SANITIZED_KERNELS"


def environment(folder, compiler="gcc", sanitizers="address,undefined", runtime=None):
    """Builds the kernels, and returns the environment for a Python that calls `load`."""
    options = ["-g", f"-fsanitize={sanitizers}", "-fno-sanitize-recover=all"]
    build_kernels.build(folder / "kernels.so", compiler, options)
    ask = [compiler, "-print-file-name=libasan.so"]
    runtime = runtime or subprocess.check_output(ask, text=True).strip()
    return os.environ | {
        LIBRARY: str(folder / "kernels.so"),
        "LD_PRELOAD": runtime,
        "ASAN_OPTIONS": "detect_leaks=0:malloc_context_size=0:quarantine_size_mb=16",
        # Python's own allocator would hide the ends of small objects.
        "PYTHONMALLOC": "malloc",
    }


def load():
    """Puts the sanitized kernels in place of the others. Call it before `bridge` is imported."""
    name = "bridge.kernels._compiled"
    assert "bridge.kernels" not in sys.modules
    spec = importlib.util.spec_from_file_location(name, os.environ[LIBRARY])
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    return module


def main(seeds):
    compiled = load()
    from tests.support import kernel_cases, traffic

    assert traffic.COMPILED.match_packets is compiled.match_packets
    kernel_cases.check_all(compiled, seeds)
    for name in kernel_cases.CASES:
        for seed in seeds:
            with suppress(ValueError, TypeError, OverflowError):
                getattr(compiled, name)(*kernel_cases.spoilt(name, random.Random(seed)))


if __name__ == "__main__":
    main(range(int(sys.argv[1])))
