"""SPI transfers, read from QEMU's trace of the pins that board.dts names."""

import re

EVENT = "pl061_set_output"
_CLOCK, _DATA, _SELECT = range(3)
_CHANGE = re.compile(rb"setting output (\d) to (\d)\n")


def transfers(trace):
    """The bytes of each transfer that both starts and ends in this trace."""
    found, bits, data = [], None, b"0"
    for change in _CHANGE.finditer(trace):
        pin, level = int(change[1]), change[2]
        if pin == _DATA:
            data = level
        elif (pin, level) == (_SELECT, b"0"):
            bits = bytearray()
        elif (pin, level) == (_CLOCK, b"1") and bits is not None:
            bits += data
        elif pin == _SELECT:
            if bits:
                assert len(bits) % 8 == 0, f"a transfer of {len(bits)} clocks"
                found.append(int(bits, 2).to_bytes(len(bits) // 8))
            bits = None
    return found
