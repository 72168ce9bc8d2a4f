"""Formats the test's report, and chooses its file. The report names no host, address or token."""

import os
from itertools import count
from pathlib import Path

from .. import __version__
from ..base.errors import UsageError, printable
from ..pi.host import Host
from .evaluate import Reading, VerifyResult
from .jumper import describe_jumper
from .subject import ChainUnderTest

_STEM = "pixelbridge-verify"


def report_lines(subject: ChainUnderTest, host: Host, result: VerifyResult) -> list[str]:
    chain, board = subject.chain, subject.board
    kernel = host.read("/proc/sys/kernel/osrelease") or "unknown"
    facts = [
        ("Release", f"pixelbridge {__version__}, kernel {kernel}"),
        ("Board", f"{host.model or board.title}, SPI from {board.spi_source_hz / 1e6:g} MHz"),
        ("Chain", f"{chain.name}: {chain.leds} x {chain.chip.name}, {subject.output.title}"),
        ("Jumper", describe_jumper(subject.gpio)),
        *result.details,
    ]
    lines = [f"{label:<8} {text}" for label, text in facts]
    if result.readings:
        lines += ["", *_table([Reading("", "Measured", "Wanted", ""), *result.readings])]
    lines += ["", *(f"note  {note}" for note in result.notes)]
    for index, fault in enumerate(result.faults):
        lines.append(f"FAULT {fault.problem}")
        # Consecutive faults with the same fix print it once, after the last of them.
        is_last = index + 1 == len(result.faults)
        if is_last or result.faults[index + 1].fix != fault.fix:
            lines.append(f"      Fix: {fault.fix}")
    lines.append(f"Result: {'FAIL' if result.faults else 'PASS'}")
    return [printable(line) for line in lines]


def _table(rows: list[Reading]) -> list[str]:
    left, right = (max(len(row[column]) for row in rows) for column in (1, 2))
    return [
        f"{row.name:<8} {row.measured:<{left}}   {row.wanted:<{right}}   {row.mark}".rstrip()
        for row in rows
    ]


def report_path(requested: Path | None, overwrite: bool) -> Path:
    """Choose the report's file, and check that it can be written.

    Call it before the test, so that a bad name does not waste a run.
    """
    names = (Path(f"{_STEM}-{n}.txt" if n > 1 else f"{_STEM}.txt") for n in count(1))
    path = requested or next(name for name in names if overwrite or not os.path.lexists(name))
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
