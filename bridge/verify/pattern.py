"""The known frame.

It must be safe on LEDs that were left plugged in, so no byte is above an eighth of full, and the
whole draws no more than the least of 100 mA and what the patch's limits leave above idle. It must
also say where in a long frame a capture fell, so the lit bytes have uneven values and spacing.
"""

import numpy as np

from ..base.errors import UsageError, quoted
from ..patch.plan import ChainPlan, Plan
from .matching import SHOWN_BYTES

MOST_MA = 100
BRIGHTEST = 31
# Three bytes that differ, to show a pixel's order.
_FEWEST_STEPS = 1 + 2 + 3


def known_frame(plan: Plan, chain: ChainPlan) -> bytes:
    steps = int(min(MOST_MA, _headroom_ma(plan, chain)) / chain.ma_per_step)
    if steps < _FEWEST_STEPS:
        raise UsageError(
            f"the current limits leave {quoted(chain.name)} too little for a test frame. Fix: "
            f"raise 'max_current_ma', or check the chip's 'emitter_ma'; the frame needs "
            f"{_FEWEST_STEPS * chain.ma_per_step:.1f} mA above idle, and may take {MOST_MA} at most"
        )
    size, random = chain.strand.size, np.random.default_rng(0)
    top = min(BRIGHTEST, steps // 2)
    values = np.resize(random.permutation(top) + 1, min(size, steps))
    values = values[np.cumsum(values) <= steps]
    # The bytes that the report prints are lit, then one in each of some even stretches.
    head = min(SHOWN_BYTES, len(values) - 1)
    bounds = np.linspace(head, size, len(values) - head + 1).astype(np.intp)
    places = np.append(np.arange(head), random.integers(bounds[:-1], bounds[1:]))
    places[-1] = size - 1
    frame = np.zeros(size, np.uint8)
    frame[places] = values
    return frame.tobytes()


def _headroom_ma(plan: Plan, chain: ChainPlan) -> float:
    rooms = [float("inf")]
    if chain.settings.max_current_ma is not None:
        rooms.append(chain.settings.max_current_ma - chain.idle_ma)
    if (supply := chain.settings.supply) is not None:
        idle = sum(each.idle_ma for each in plan.chains if each.settings.supply == supply)
        rooms.append(plan.patch.supplies[supply].max_current_ma - idle)
    return min(rooms)
