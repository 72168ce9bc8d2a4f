"""The component that says when the bridge has no address, or cannot answer a console."""

import logging
from pathlib import Path

from ...base.errors import listed
from ...base.ratelimit import RateLimit
from ...network.listener import Listener
from ...network.routes import is_out_of_reach, routed_networks
from ...pipeline.pipeline import Pipeline
from ..component import Component, StatusPart

_CHECK_EVERY = 3.0
_NO_ADDRESS = (
    "The bridge has no network address. Check its cable or Wi-Fi. With no DHCP server, give it a "
    "fixed address."
)

log = logging.getLogger(__name__)


class ReachabilityComponent(Component):
    """Compares the senders' addresses with the machine's own networks."""

    def __init__(self, pipeline: Pipeline, listener: Listener) -> None:
        self._pipeline, self._listener = pipeline, listener
        self._hint: str | None = None
        self._check_at = 0.0
        self._log_limit = RateLimit(per_second=1 / 60, burst=3)

    def tick(self, now: float) -> None:
        plan = self._pipeline.plan
        if now < self._check_at or not plan.chains:
            return
        self._check_at = now + _CHECK_EVERY
        hint = None if plan.patch.inputs.loopback_only else self._find_hint()
        if hint and hint != self._hint and self._log_limit.allows(0, now):
            log.warning("%s", hint)
        self._hint = hint

    def status(self, now: float) -> StatusPart:
        return StatusPart(hints=[self._hint] if self._hint else [])

    def _find_hint(self) -> str | None:
        links = [each for each in self._listener.interfaces if each.up and each.name != "lo"]
        if not any(link.addresses for link in links):
            return _NO_ADDRESS
        senders = {source.address for source in self._pipeline.receiver.senders}
        if not senders:
            return None
        try:
            # The kernel makes this file from memory, so reading it does not wait.
            networks = routed_networks(Path("/proc/net/route").read_text())
        except OSError:
            return None
        if far := sorted(sender for sender in senders if is_out_of_reach(sender, networks)):
            return (
                f"Data from {listed(far)} is heard, but replies may not reach it: it is on another "
                "subnet, with no router. So it may not list this bridge, or send to it alone. Give "
                "the bridge an address in that range, under Set up, Network."
            )
        return None
