"""Drives the pipeline from sockets and a timer, and gives it the time from the real clock."""

from time import monotonic

from universes.e131 import DISCOVERY_UNIVERSE
from universes.terms import Protocol

from ..base.alarm import Alarm
from ..base.ratelimit import RateLimit
from ..pipeline.pipeline import Pipeline
from .batch import BATCH
from .listener import Listener
from .pause import PauseTimer
from .ports import Port
from .responder import Responder

_MOST_BATCHES_BEFORE_A_TIMEOUT = 32
# This lets finished frames go out, however many packets are queued.
_MOST_PACKETS_BEFORE_PAINTING = 4 * BATCH
# No more pauses begin this many seconds after a read has, so that the loop gets its turn.
_LONGEST_TURN = 0.0015


class InputReader:
    """Passes packets to the receiver, and wakes the pipeline at its deadlines."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self._receiver = pipeline.receiver
        self.packets = dict.fromkeys(Protocol, 0)
        self.listener = Listener(self._read)
        self.responder = Responder(pipeline, self.listener)
        self._alarm = Alarm(self.catch_up)
        self._pause_timer = PauseTimer()
        self._closed = False
        self._joins = RateLimit(per_second=5, burst=5)

    def update_pipeline(self) -> None:
        """Update the pipeline and reset its timer. Call it after anything that may affect it."""
        if self._closed:
            return
        pipeline, now = self._pipeline, monotonic()
        pipeline.update(now)
        self._alarm.set(pipeline.deadline, now)
        if pipeline.receiver.sacn.sync_addresses_changed and self._joins.allows(0, now):
            self.join_sync_groups()

    def join_sync_groups(self) -> None:
        """Join the multicast groups for sACN sync and universe discovery."""
        configured = {self._pipeline.plan.rules.sync_universe, DISCOVERY_UNIVERSE}
        self.listener.join_also(self._pipeline.receiver.sacn.sync_addresses() | configured)

    def close(self) -> None:
        self._closed = True
        self._alarm.cancel()
        self._pause_timer.close()
        self.responder.close()
        self.listener.close()

    def _read(self, port: Port) -> None:
        began = monotonic()
        while True:
            count = last_count = self._read_batch(port)
            # After a full batch, more packets are waiting.
            while last_count == BATCH and count < _MOST_PACKETS_BEFORE_PAINTING:
                count += (last_count := self._read_batch(port))
            now = monotonic()
            pause = port.bursts.pause_after(count, now, awaits_sync=self._receiver.is_holding)
            if last_count in (0, BATCH) or not port.bursts.has_more or now > began + _LONGEST_TURN:
                break
            if port.bursts.is_worth_painting(pause) and not self._pause(port, now, now + pause):
                break
        self.update_pipeline()

    def _pause(self, port: Port, now: float, until: float) -> bool:
        """Paint what has come, and wait out the time. Return False if another port has packets.

        More of the burst comes during the painting, so even a pause of no time saves small reads.
        """
        self._pipeline.update(now)
        if not port.bursts.begin_wait(seconds := until - monotonic()):
            return True
        others = [each.sock.fileno() for each in self.listener.ports.values() if each is not port]
        return self._pause_timer.wait(seconds, others)

    def _read_batch(self, port: Port) -> int:
        """Read and apply one batch of packets, and return how many there were."""
        batches, now = port.reader.read(), monotonic()
        protocol, count = port.endpoint.protocol, 0
        for batch in batches:
            count += len(batch.lengths)
            for request in self._receiver.receive(protocol, batch, now):
                self.responder.answer(request, port, (batch.address, batch.port), now)
        self.packets[protocol] += count
        return count

    def catch_up(self) -> None:
        """Read queued packets, and then act on timeouts.

        If it was this process that paused, the packets that seem to be missing are in the queue.
        """
        now = monotonic()
        for port in self.listener.ports.values():
            for _ in range(_MOST_BATCHES_BEFORE_A_TIMEOUT):
                if self._read_batch(port) < BATCH:
                    break
        self._pipeline.advance(now)
        self.update_pipeline()
