"""How the bridge describes itself to FPP and xLights, in a ping and over HTTP."""

import hashlib
import re
import uuid

from universes.multisync import Ping

from .. import __version__
from ..patch.plan import Plan
from ..pi.host import Host
from ..sequences.placement import channel_ranges
from .commands import SystemInfo

HARDWARE = "pixelbridge"
# The oldest version that FPP Connect accepts. From 9.3, it would leave show files in each sequence.
_FPP_VERSION = 7, 1


def ping_of(plan: Plan) -> Ping:
    is_remote = plan.patch.fpp_remote
    major, minor = _FPP_VERSION if is_remote else map(int, re.findall("[0-9]+", __version__)[:2])
    return Ping(is_remote, major, minor, plan.name, __version__, HARDWARE, channel_ranges(plan))


def system_info(plan: Plan, bridge_id: str) -> SystemInfo:
    ping = ping_of(plan)
    info: SystemInfo = {
        "HostName": ping.host_name,
        "Platform": ping.hardware,
        "Variant": plan.board.title if plan.board else "no board",
        "Version": ping.version,
        "majorVersion": ping.major_version,
        "minorVersion": ping.minor_version,
        "Mode": "remote" if ping.is_remote else "bridge",
        "uuid": bridge_id,
    }
    # Given an empty list, FPP Connect would ask again for ever.
    if ping.channel_ranges:
        info["channelRanges"] = ping.channel_ranges
    return info


def bridge_id(host: Host) -> str:
    """Return a name that only this bridge has. It hides the machine's id, and reads the disk."""
    machine = host.read("/etc/machine-id") or str(uuid.getnode())
    digest = hashlib.sha256(f"{HARDWARE} {machine} {host.state_dir}".encode(errors="replace"))
    return str(uuid.UUID(bytes=digest.digest()[:16], version=4))
