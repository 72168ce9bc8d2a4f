"""A verdict as text, and the file that it goes in. It names no host, address or token."""

import os
from itertools import count
from pathlib import Path

from .. import __version__
from ..base.errors import UsageError, printable
from ..pi.host import Host
from .judge import Reading, Verdict
from .jumper import joining
from .subject import Subject

_STEM = "pixelbridge-verify"


def report_lines(subject: Subject, host: Host, verdict: Verdict) -> list[str]:
    chain, board = subject.chain, subject.board
    kernel = host.read("/proc/sys/kernel/osrelease") or "unknown"
    facts = [
        ("Release", f"pixelbridge {__version__}, kernel {kernel}"),
        ("Board", f"{host.model or board.title}, SPI from {board.spi_source_hz / 1e6:g} MHz"),
        ("Chain", f"{chain.name}: {chain.leds} x {chain.chip.name}, {subject.output.title}"),
        ("Jumper", joining(subject.gpio)),
        *verdict.details,
    ]
    lines = [f"{label:<8} {text}" for label, text in facts]
    if verdict.readings:
        lines += ["", *_table([Reading("", "Measured", "Wanted", ""), *verdict.readings])]
    lines += ["", *(f"note  {note}" for note in verdict.notes)]
    for index, fault in enumerate(verdict.faults):
        lines.append(f"FAULT {fault.problem}")
        if fault.fix not in (later.fix for later in verdict.faults[index + 1 :][:1]):
            lines.append(f"      Fix: {fault.fix}")
    lines.append(f"Result: {'FAIL' if verdict.faults else 'PASS'}")
    return [printable(line) for line in lines]


def _table(rows: list[Reading]) -> list[str]:
    left, right = (max(len(row[column]) for row in rows) for column in (1, 2))
    return [
        f"{row.name:<8} {row.measured:<{left}}   {row.wanted:<{right}}   {row.mark}".rstrip()
        for row in rows
    ]


def report_path(asked: Path | None, overwrite: bool) -> Path:
    """Settled before the test, so that a bad name does not waste one."""
    names = (Path(f"{_STEM}{f'-{number}' * (number > 1)}.txt") for number in count(1))
    path = asked or next(name for name in names if overwrite or not os.path.lexists(name))
    try:
        path.lstat()
    except FileNotFoundError:
        pass
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}; choose another name") from None
    else:
        if not os.path.isfile(path):
            raise UsageError(f"{path} is not a regular file; name a file with --report")
        if not overwrite:
            raise UsageError(f"{path} already exists; choose another name, or add --force")
    if not os.access(path.parent, os.W_OK):
        raise UsageError(
            f"cannot write {path}; give --report a file in a folder that you can write"
        )
    return path
