"""Checks a machine against a patch, without opening any output."""

import socket
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from ...base.errors import Fault, FaultError, listed
from ...config.problems import PatchError
from ...network.interfaces import list_interfaces
from ...network.listener import wanted_endpoints
from ...network.ports import Port, open_web_port
from ...outputs.base import UnsuitableOutput
from ...patch.load import load_plan
from ...patch.plan import Plan, TransferPlan
from ...pi.host import Host
from .installed import UNIT, own_service_faults, service_faults

SERVICE_CGROUP = "/sys/fs/cgroup/system.slice/pixelbridge.service/cgroup.procs"

# The name of what was checked, and its faults.
Finding = tuple[str, list[Fault]]


def plan_to_examine(patch: Path, host: Host) -> Plan:
    """Plan the patch for this board if possible. If not, `examine` says why it does not suit."""
    plan = load_plan(patch)
    with suppress(PatchError):
        plan = load_plan(patch, host.board)
    return plan


def board_name(host: Host) -> str:
    return host.model or (host.board.title if host.board else "not a Raspberry Pi")


def examine(plan: Plan, host: Host, own_status: dict[str, Any] | None = None) -> Iterator[Finding]:
    """Run every check, and yield a finding for each.

    A bridge that checks itself gives its status, which names any port that it could not open.
    """
    for transfer in plan.transfers:
        names = listed([chain.name for chain in transfer.chains])
        yield f"chain {names} ({transfer.output.title})", _output_faults(transfer, host)
    if own_status:
        yield "service and ports", list(own_service_faults(plan, host, own_status))
    else:
        yield from _examine_from_outside(plan, host)
    yield "network", list(_network_faults(plan))
    if host.board:
        under_voltage = Fault(
            "the Pi has seen under-voltage, which corrupts frames and SD cards",
            "give it its own 5.1 V supply on a short cable, and power the pixels separately",
            fatal=False,
        )
        yield "power", [under_voltage] if host.under_voltage() else []


def _examine_from_outside(plan: Plan, host: Host) -> Iterator[Finding]:
    if host.path(UNIT).exists():
        yield "service", list(service_faults(plan, host))
    if host.read(SERVICE_CGROUP):
        yield "ports (held by the running pixelbridge service)", []
    else:
        yield "ports", list(_port_faults(plan))


def _output_faults(transfer: TransferPlan, host: Host) -> list[Fault]:
    """Return an output's faults on this machine's board, which may not be the patch's board."""
    output = transfer.output
    try:
        return output.hazards or type(output)(output.strands, host.board).faults(host)
    except UnsuitableOutput as error:
        return [error.fault]


def _port_faults(plan: Plan) -> Iterator[Fault]:
    """Open and close each network port that the patch needs, and yield any failures."""
    inputs = plan.patch.inputs
    addresses = dict.fromkeys(
        entry if entry.startswith("127.") else "0.0.0.0" for entry in inputs.bind or [""]
    )
    openers: list[Callable[[], Port | socket.socket]] = [
        partial(Port, endpoint) for endpoint in wanted_endpoints(inputs, [*addresses])
    ]
    openers += [partial(open_web_port, *place) for place in plan.web_places]
    for opener in openers:
        try:
            opener().close()
        except FaultError as error:
            yield error.fault


def _network_faults(plan: Plan) -> Iterator[Fault]:
    interfaces = list_interfaces()
    known = {"0.0.0.0"}
    for interface in interfaces:
        known.update((interface.name, *interface.addresses))
    for entry in plan.patch.inputs.bind:
        if entry not in known and not entry.startswith("127."):
            names = ", ".join(interface.name for interface in interfaces)
            yield Fault(f"no interface matches '{entry}'", f"set inputs.bind to one of: {names}")
