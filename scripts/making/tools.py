"""Runs the outside programs that a build needs, and reports a failure with no traceback."""

import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Mapping
from pathlib import Path

from bridge.base.errors import UserError

ROOT = Path(__file__).parents[2]
_DEBIAN_PACKAGES = {
    "aarch64-linux-gnu-gcc": "gcc-aarch64-linux-gnu libc6-dev-arm64-cross",
    "debugfs": "e2fsprogs",
    "dpkg-deb": "dpkg",
    "dtc": "device-tree-compiler",
    "e2fsck": "e2fsprogs",
    "mcopy": "mtools",
    "ssh-keygen": "openssh-client",
    "xz": "xz-utils",
}


def find_program(name: str) -> str:
    # An ordinary user's PATH lacks the file-system tools.
    if found := shutil.which(name, path=f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin"):
        return found
    package = _DEBIAN_PACKAGES.get(name, name)
    raise UserError(f"{name} is not installed; on Debian, run 'sudo apt install {package}'")


def run(*command: object, cwd: Path | None = None, env: Mapping[str, str] | None = None) -> str:
    """Run a program and return its output."""
    name, *words = map(str, command)
    done = subprocess.run(
        [find_program(name), *words],
        cwd=cwd,
        env={**os.environ, **(env or {})},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode:
        raise UserError(f"{Path(name).name} failed:\n{(done.stdout + done.stderr)[-3000:].strip()}")
    return done.stdout


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def run_script(name: str, main: Callable[[], None]) -> None:
    os.umask(0o022)
    try:
        main()
    except UserError as error:
        say(f"{name}: {error}")
        sys.exit(error.exit_status)
    except OSError as error:
        say(f"{name}: {error}; check the path, and that the disk has room")
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(130)
