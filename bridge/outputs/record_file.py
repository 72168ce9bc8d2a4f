"""The format of a virtual output's recording, and how to tell one from any other file.

A recording has one line of JSON for each frame. A power cut can leave a line unfinished, and can
leave zero bytes in place of data that had not reached the disk. Such a file is still a recording.
"""

import os
import re
import stat

_LINE_WITHOUT_VALUES = b'{"t": 0, "wire": ""}'
_TIME = re.compile(rb'(?<="t": )[0-9.e+-]+')
_WIRE = re.compile(rb'(?<="wire": ")[0-9a-f]+')
# Zero bytes, and what is left of the line that they end in.
_GAP = re.compile(rb'\0+[0-9a-f.:," twir}]*')
_SAMPLE, _LONGEST_GAP = 4096, 16 << 20


def frame_line(started: float, wire: bytes) -> bytes:
    return f'{{"t": {started!r}, "wire": "{wire.hex()}"}}\n'.encode()


def rotated_name(path: str) -> str:
    """Return the name that a full recording is moved to."""
    return f"{path}.1"


def holds_recording(descriptor: int) -> bool:
    """Tell whether an open regular file is empty or starts like a recording."""
    for offset in range(0, _LONGEST_GAP, _SAMPLE):
        sample = os.pread(descriptor, _SAMPLE, offset)
        if not sample or sample.strip(b"\0"):
            text = _GAP.sub(b"\n", b"\0" + sample if offset else sample)
            text = _WIRE.sub(b"", _TIME.sub(b"0", text))
            lines = text.replace(b"{", b"\n{").split(b"\n")
            return all(_LINE_WITHOUT_VALUES.startswith(line) for line in lines)
    return False


def would_damage(path: str) -> bool:
    """Tell whether appending frames to a path would damage something that is not a recording."""
    try:
        status = os.stat(path)
    except OSError:
        # Either it is new, or opening it will fail and give the reason.
        return False
    if stat.S_ISREG(status.st_mode):
        return status.st_size > 0 and not _is_recording(path)
    return stat.S_ISBLK(status.st_mode)


def would_replace_other_file(path: str) -> bool:
    """Tell whether rotating a recording would replace something that is not a recording."""
    rotated = rotated_name(path)
    return os.path.lexists(rotated) and not (os.path.isfile(rotated) and _is_recording(rotated))


def _is_recording(path: str) -> bool:
    try:
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        try:
            return holds_recording(descriptor)
        finally:
            os.close(descriptor)
    except OSError:
        return False
