"""A plan as plain data: the address sheet, timing and current that `check` prints."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from universes.terms import SLOTS

from .addressing import address_of
from .plan import ChainPlan, Plan, SegmentPlan, TransferPlan

Json = dict[str, Any]
# A segment's keys that change the light, beside its address and order.
SHAPING_KEYS = (
    "brightness",
    "gamma",
    "balance",
    "kelvin",
    "cct_range",
    "cct_mode",
    "skip",
    "group",
    "zigzag",
    "reverse",
)


def sheet(plan: Plan) -> Json:
    ddp = plan.layout.ddp
    ddp_channels = np.zeros(plan.layout.dark, np.intp)
    ddp_channels[plan.layout.positions(ddp.slots)] = ddp.offsets + 1
    chains = [_chain(chain, plan.transfer_of(chain)) for chain in plan.chains]
    for chain, described in zip(plan.chains, chains, strict=True):
        firsts = plan.layout.positions(np.array([s.slots[0, 0] for s in chain.segments]))
        for segment, first in zip(described["segments"], ddp_channels[firsts], strict=True):
            segment["ddp_channel"] = int(first)
    return {
        "name": plan.name,
        "board": plan.board.name if plan.board else None,
        "hat": plan.patch.hat,
        "universes": list(plan.layout.universes),
        "artnet_universe_offset": plan.rules.artnet_offset,
        "ddp_channels": int(np.ptp(ddp.offsets)) + 1,
        "master": plan.patch.master.model_dump() if plan.patch.master else None,
        "standalone": plan.patch.standalone.model_dump() if plan.patch.standalone else None,
        "chains": chains,
        "supplies": [
            {
                "name": name,
                "max_current_ma": supply.max_current_ma,
                "worst_case_ma": sum(c["worst_case_ma"] for c in chains if c["supply"] == name),
            }
            for name, supply in plan.patch.supplies.items()
        ],
        "warnings": list(plan.warnings),
        "notes": list(plan.notes),
    }


def _chain(chain: ChainPlan, transfer: TransferPlan) -> Json:
    output = transfer.output
    timing = None
    if waveform := output.waveform_for(chain.chip):
        margins = waveform.margins(chain.chip)
        timing = {
            pulse: {"ns": round(length * 1000), "margin_ns": round(margins[pulse] * 1000)}
            for pulse, length in waveform.pulses().items()
        }
    return {
        "name": chain.name,
        "chip": chain.chip.name,
        "output": chain.settings.output.model_dump(exclude_none=True),
        "leds": chain.leds,
        "wire_time_ms": round(output.wire_time * 1000, 3),
        "reset_us": round(output.reset_gap * 1e6),
        "chip_reset_us": chain.chip.reset,
        "scan_wait_ms": round(output.period * 1000, 3) if output.scans else 0,
        "top_fps": transfer.top_fps,
        "fps": chain.settings.fps,
        "timing": timing,
        "idle_ma": round(chain.idle_ma),
        "worst_case_ma": round(chain.worst_case_ma),
        "max_current_ma": chain.settings.max_current_ma,
        "supply": chain.settings.supply,
        "dither": chain.settings.dither,
        **chain.settings.model_dump(include={"on_loss", "on_start"}),
        "segments": [_segment(segment) for segment in chain.segments],
    }


def _segment(segment: SegmentPlan) -> Json:
    return {
        "name": segment.name,
        "first_led": segment.first_led + 1,
        "pixels": len(segment.sources),
        "input": segment.input,
        "channels_per_pixel": segment.slots.shape[1],
        "order": segment.order,
        **segment.settings.model_dump(include=set(SHAPING_KEYS)),
        "addresses": _runs(segment.slots),
    }


def _runs(slots: NDArray[np.intp]) -> list[Json]:
    """One row for each universe that a segment reads."""
    flat, width = slots.ravel(), slots.shape[1]
    starts = [0, *(np.flatnonzero(np.diff(flat // SLOTS)) + 1).tolist()]
    return [
        {
            "universe": address_of(int(flat[start]))[0],
            "first_channel": address_of(int(flat[start]))[1],
            "last_channel": address_of(int(flat[end - 1]))[1],
            "first_pixel": start // width + 1,
            "last_pixel": (end - 1) // width + 1,
        }
        for start, end in zip(starts, [*starts[1:], len(flat)], strict=True)
    ]
