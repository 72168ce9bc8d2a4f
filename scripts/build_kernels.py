"""Compiles the C kernels. The wheel's build hook and the tests both use this.

Run as a script, it builds them in the checkout.
"""

import os
import shlex
import subprocess
import sys
import sysconfig
import zlib
from collections.abc import Sequence
from pathlib import Path

LIBRARY = "bridge/kernels/_compiled.abi3.so"
ROOT = Path(__file__).parents[1]
SOURCE = ROOT / "bridge/kernels/_compiled.c"
# A fused multiply-add would round differently from the Python twins. Comparisons are vectorised
# only if they may not trap.
FLAGS = ("-std=c11", "-O3", "-ffp-contract=off", "-fno-trapping-math", "-Wall", "-Wextra")


class BuildFailure(Exception):
    """The kernels could not be compiled. The message says why."""


def build(target: Path, compiler: str | None = None, options: Sequence[str] = ()) -> str:
    """Compile the kernels into a shared library, and return what the compiler printed."""
    # A running bridge has the old file mapped, so it is replaced and not overwritten.
    scratch = target.with_name(f".{os.getpid()}.{target.name}")
    command = [
        *shlex.split(compiler or os.environ.get("CC") or "cc"),
        *(*FLAGS, *options, "-shared", "-fPIC", f"-I{sysconfig.get_path('include')}"),
        *(f"-DSOURCE_CRC={zlib.crc32(SOURCE.read_bytes())}L", "-o", str(scratch), str(SOURCE)),
    ]
    try:
        result = subprocess.run(command, capture_output=True, text=True)
    except OSError as error:
        raise BuildFailure(f"{command[0]}: {error.strerror}") from None
    if result.returncode:
        raise BuildFailure(result.stderr or f"{command[0]} failed")
    scratch.replace(target)
    return result.stderr


if __name__ == "__main__":
    try:
        print(build(ROOT / LIBRARY, options=sys.argv[1:]), end="")
    except BuildFailure as failure:
        sys.exit(str(failure))
