"""Builds the known frame that the test sends.

The frame must be safe on LEDs that were left plugged in. So no byte is above an eighth of full, and
the current above idle is within both 100 mA and the patch's limits. The frame must also show which
part of it a capture caught, so the lit bytes have uneven values and spacing.
"""

import numpy as np

from ..base.errors import UsageError, quoted
from ..patch.plan import ChainPlan, Plan
from .matching import SHOWN_BYTES

MAX_MA = 100
MAX_LEVEL = 31
# The frame needs three different lit bytes, to show a pixel's colour order.
_MIN_BYTE_SUM = 1 + 2 + 3


def known_frame(plan: Plan, chain: ChainPlan) -> bytes:
    max_sum = int(min(MAX_MA, _headroom_ma(plan, chain)) / chain.ma_per_step)
    if max_sum < _MIN_BYTE_SUM:
        raise UsageError(
            f"the current limits leave {quoted(chain.name)} too little for a test frame. Fix: "
            f"raise 'max_current_ma', or check the chip's 'emitter_ma'; the frame needs "
            f"{_MIN_BYTE_SUM * chain.ma_per_step:.1f} mA above idle, and may take {MAX_MA} at most"
        )
    size, random = chain.strand.size, np.random.default_rng(0)
    max_level = min(MAX_LEVEL, max_sum // 2)
    values = np.resize(random.permutation(max_level) + 1, min(size, max_sum))
    values = values[np.cumsum(values) <= max_sum]
    # Light the bytes that the report prints, then one byte in each of several equal stretches.
    head = min(SHOWN_BYTES, len(values) - 1)
    bounds = np.linspace(head, size, len(values) - head + 1).astype(np.intp)
    places = np.append(np.arange(head), random.integers(bounds[:-1], bounds[1:]))
    places[-1] = size - 1
    frame = np.zeros(size, np.uint8)
    frame[places] = values
    return frame.tobytes()


def _headroom_ma(plan: Plan, chain: ChainPlan) -> float:
    """Return the current above idle that the chain's limit and its supply's limit allow."""
    headrooms = [float("inf")]
    if chain.settings.max_current_ma is not None:
        headrooms.append(chain.settings.max_current_ma - chain.idle_ma)
    if (supply := chain.settings.supply) is not None:
        idle = sum(other.idle_ma for other in plan.chains if other.settings.supply == supply)
        headrooms.append(plan.patch.supplies[supply].max_current_ma - idle)
    return min(headrooms)
