"""What the receiver needs to know of a patch: its universes, DDP order and merge rules."""

from ipaddress import ip_network

import numpy as np

from universes.settings import DdpMap, Layout, Rules, group_universes
from universes.terms import SLOTS

from ..base.errors import quoted
from ..config.problems import ProblemCode, Report
from ..config.schema import MAX_UNIVERSES, Artnet, Ddp, Inputs, Patch, Sacn
from .addressing import Indexes, address_of
from .controls import zone_controls
from .plan import ChainPlan

MAX_DDP_SPAN = 16_000_000


def master_slot(patch: Patch) -> int | None:
    return patch.master.universe * SLOTS + patch.master.channel - 1 if patch.master else None


def plan_rules(inputs: Inputs) -> Rules:
    sacn, artnet = inputs.sacn or Sacn(), inputs.artnet or Artnet()
    return Rules(
        allow=tuple(map(ip_network, inputs.allow)),
        max_sources=inputs.max_sources,
        per_address_priority=sacn.per_address_priority,
        sync_universe=(sacn.sync and sacn.sync_universe) or 0,
        free_run_on_sync_loss=sacn.on_sync_loss == "free",
        artnet_priority=artnet.priority,
        artnet_offset=artnet.universe_offset,
        artnet_ltp=artnet.merge == "ltp",
        ddp_priority=(inputs.ddp or Ddp()).priority,
        sacn_sync=sacn.sync,
        artnet_sync=artnet.sync,
        ddp_sync=(inputs.ddp or Ddp()).sync,
    )


def plan_layout(patch: Patch, chains: list[ChainPlan], report: Report) -> Layout:
    """Return the patched universes, grouped into frames, with their DDP map and timeouts."""
    # All that one transfer sends is assembled as one frame.
    by_transfer: dict[str | int, tuple[int, ...]] = {}
    for chain in chains:
        by_transfer[chain.transfer_key] = by_transfer.get(chain.transfer_key, ()) + chain.universes
    readers = list(by_transfer.values())
    if patch.master:
        readers.append((patch.master.universe,))
    readers += [(control.universe,) for control in zone_controls(patch)]
    numbers = sorted(set().union(*readers))
    if len(numbers) > MAX_UNIVERSES:
        message = f"{len(numbers)} universes is over the limit of {MAX_UNIVERSES}; split the patch"
        report.error(("chains",), ProblemCode.OVER_LIMIT, message)
        report.raise_errors()
    _check_inputs(patch.inputs, numbers, report)
    groups = group_universes(readers)
    # A universe that several chains read takes the shortest timeout, which comes last.
    timeouts = sorted(chains, key=lambda chain: -chain.settings.on_loss.timeout)
    lost_after = {n: chain.settings.on_loss.timeout for chain in timeouts for n in chain.universes}
    return Layout(groups, _map_ddp(patch, chains, Layout(groups), report), lost_after)


def _check_inputs(inputs: Inputs, numbers: list[int], report: Report) -> None:
    ports = [protocol.port for protocol in (inputs.sacn, inputs.artnet, inputs.ddp) if protocol]
    if not ports:
        report.warnings.append("every input is off, so only test patterns will show")
    if any(port and ports.count(port) > 1 for port in ports):
        report.error(
            ("inputs",),
            ProblemCode.CONFLICT,
            "two protocols are set to the same port; give each its own",
        )
    if numbers[:1] == [0] and inputs.sacn:
        report.notes.append(
            "sACN has no universe 0, so consoles can drive it only by Art-Net or DDP"
        )


def _map_ddp(patch: Patch, chains: list[ChainPlan], layout: Layout, report: Report) -> DdpMap:
    """Number the patched channels in patch order, each once, and note those read twice."""
    offset = (patch.inputs.ddp or Ddp()).first_channel - 1
    segments = [segment for chain in chains for segment in chain.segments]
    # For each slot, the number of the first segment that reads it.
    readers = np.full(layout.dark, -1, np.int16)
    # Filled in place: pieces that were joined at the end would leave as much again in heap holes.
    most = sum(segment.slots.size for segment in segments)
    offsets: Indexes = np.empty(most, np.uint32)
    slots: Indexes = np.empty(most, np.int32)
    count = 0
    for number, segment in enumerate(segments):
        segment_slots = segment.slots.ravel()
        positions = layout.positions(segment_slots)
        shared = readers[positions] >= 0
        if shared.any():
            universe, channel = address_of(int(segment_slots[shared][0]))
            other = segments[readers[positions[shared][0]]]
            report.notes.append(
                f"{quoted(segment.name)} overlaps {quoted(other.name)}: both read {shared.sum()} "
                f"channels, from universe {universe} channel {channel}"
            )
        readers[positions[~shared]] = number
        if segment.settings.ddp_channel is not None:
            offset = segment.settings.ddp_channel - 1
        else:
            segment_slots = segment_slots[~shared]
        offsets[count : count + len(segment_slots)] = offset + np.arange(len(segment_slots))
        slots[count : count + len(segment_slots)] = segment_slots
        count += len(segment_slots)
        offset += len(segment_slots)
    master = master_slot(patch)
    if master is not None and readers[layout.positions(np.array([master]))[0]] >= 0:
        report.warnings.append("the master dimmer's channel is also a pixel's; move one of them")
    if count < most:
        offsets, slots = offsets[:count].copy(), slots[:count].copy()
    if count and np.ptp(offsets) > MAX_DDP_SPAN:
        message = f"the DDP channels span more than {MAX_DDP_SPAN}; bring each 'ddp_channel' closer"
        report.error(("chains",), ProblemCode.OVER_LIMIT, message)
    spared = () if master is None else (master,)
    return DdpMap(offsets, slots, (*spared, *(s for c in zone_controls(patch) for s in c.slots)))
