"""A chain of LEDs as the datasheets describe it. It shares no code or figures with the bridge."""

import re
from functools import cache
from itertools import repeat

# T0H, T0L, T1H and T1L as (least, most) in ns, then the reset in ns.
_SK6812 = ((200, 400), (800, 20_000), (580, 1000), (200, 20_000), 80_000)
WINDOWS = {
    "sk6812-side-a": _SK6812,
    "sk6805-side-a": _SK6812,
    "sk6812-mini-e": _SK6812,
    "skc6812-wwa": _SK6812,
    "sk6805-side-g": ((200, 400), (800, 20_000), (650, 1000), (200, 20_000), 200_000),
    "sk6805-microx": ((200, 400), (600, 20_000), (550, 1000), (200, 20_000), 80_000),
    "ws2812b": ((220, 380), (580, 1000), (580, 1000), (580, 1000), 280_000),
    "ws2811": ((220, 380), (580, 1600), (580, 1600), (220, 420), 280_000),
    "ws2813": ((220, 380), (580, 1600), (580, 1600), (220, 420), 280_000),
    "ws2814": ((220, 380), (580, 1000), (580, 1000), (580, 1000), 280_000),
    "ws2815": ((220, 380), (580, 1600), (580, 1600), (220, 420), 280_000),
    "gs8208": ((210, 410), (840, 1040), (840, 1040), (210, 410), 300_000),
    "sk6812-rgbw": ((150, 450), (750, 1050), (450, 750), (450, 750), 80_000),
}
SHORTEST_BIT = 1200


class BadWaveform(Exception):
    pass


def samples(data):
    return "".join(f"{byte:08b}" for byte in data)


def spi_step_ns(source_hz, asked_hz):
    """The controller divides its source by an even number, rounded up."""
    divisor = -(-source_hz // asked_hz)
    return (divisor + divisor % 2) * 1e9 / source_hz


def latch(data, step_ns, chip, slack_ns=0):
    """The bytes that the LEDs show after this waveform."""
    t0h, t0l, t1h, t1l, reset = WINDOWS[chip]
    runs = [len(run) * step_ns for run in re.findall("0+|1+", samples(data).lstrip("0"))]
    if len(runs) % 2 or runs[-1] <= reset:
        raise BadWaveform("no reset follows the data")

    def within(time, window):
        return window[0] - slack_ns <= time <= window[1] + slack_ns

    @cache
    def bit(high, low, is_last):
        if not (within(high, t0h) or within(high, t1h)):
            raise BadWaveform(f"a high time of {high:.0f} ns")
        one = within(high, t1h)
        if not is_last and not within(low, t1l if one else t0l):
            raise BadWaveform(f"a low time of {low:.0f} ns")
        if high + low < SHORTEST_BIT:
            raise BadWaveform(f"a bit of {high + low:.0f} ns")
        return "01"[one]

    bits = "".join(map(bit, runs[:-2:2], runs[1::2], repeat(False))) + bit(*runs[-2:], True)
    if len(bits) % 8:
        raise BadWaveform("a partial byte")
    return int(bits, 2).to_bytes(len(bits) // 8)
