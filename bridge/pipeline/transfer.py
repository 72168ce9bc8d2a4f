"""One transfer's waiting frame, and when it may start.

A transfer has a lane for each of its chains. They stage their frames, and one commit hands all of
them over, so a writer never takes half of a picture. A newer commit replaces a waiting one.
"""

from collections.abc import Callable

from universes.terms import NEVER

from ..patch.plan import TransferPlan
from .frame import Frame, Rating
from .scan import Scan
from .strip import Strips

# An unchanged frame is sent again this often, so that a replugged strip recovers.
REFRESH = 1.0


class Transfer:
    """`due`, `take`, `sent` and `failed` are the writer's, which holds `lock` for them."""

    def __init__(self, plan: TransferPlan, strips: Strips) -> None:
        self.lock, self._all_strips = strips.lock, strips
        self.strips = [strips.on(chain.data_line, chain.name) for chain in plan.chains]
        self.latest = [Frame(bytes(chain.strand.size), Rating.of(chain)) for chain in plan.chains]
        self.replaced = [0] * len(plan.chains)
        self.frames = 0
        self.fps = 0.0
        self._sample = (-NEVER, 0)
        self.started = -NEVER
        self.wake: Callable[[], None] = lambda: None
        self._staged: dict[int, Frame] = {}
        # A bit for each lane with a frame that has not been taken yet.
        self._waiting = 0
        self._must_send = True
        self._again: tuple[Frame, ...] | None = None
        self.scan = Scan(plan.output.period) if plan.output.scans else None
        self.replan(plan)

    def replan(self, plan: TransferPlan) -> None:
        """Take a plan with the same output and lengths."""
        with self.lock:
            self.plan, self.interval, self.period = plan, plan.interval, plan.output.period
            self._again = None

    def stage(self, lane: int, frame: Frame) -> None:
        self._staged[lane] = frame

    def commit(self) -> None:
        if not (staged := self._staged):
            return
        with self.lock:
            while staged:
                lane, frame = staged.popitem()
                if self._waiting >> lane & 1:
                    self.replaced[lane] += 1
                self.latest[lane] = self.strips[lane].offered = frame
                self._waiting |= 1 << lane
        self.wake()

    def measure_rate(self, now: float) -> None:
        since, frames = self._sample
        if now - since > 0.5:
            self.fps, self._sample = (self.frames - frames) / (now - since), (now, self.frames)

    @property
    def due(self) -> float:
        idle = not (self._waiting or self._must_send) and self.interval < REFRESH
        due = self.started + (REFRESH if idle else self.interval)
        for strip in self.strips:
            if strip.free_at > due:
                due = strip.free_at
        return due

    def due_for_scan(self, now: float) -> float:
        """In place of `due`: the output itself keeps one frame clear of the next."""
        assert self.scan is not None
        if not self.frames:
            return self.due
        waiting = bool(self._waiting or self._must_send)
        return self.scan.slot(self.started + (0 if waiting else REFRESH), now, waiting=waiting)

    def take(self) -> tuple[Frame, ...]:
        if frames := self._again:
            self._again = None
            return frames
        self._waiting, self._must_send = 0, False
        return tuple(self.latest)

    def sent(self, started: float) -> None:
        self.started = started
        self.frames += 1
        if self.scan:
            self.scan.began(started, self.interval)

    def upset(self) -> None:
        self._all_strips.upsets += 1

    def failed(self, frames: tuple[Frame, ...]) -> None:
        """Each different frame that fails adds to what the LEDs may show, and would in the end
        take a whole supply. So on a supply the same one is tried until it is through."""
        self._must_send = True
        if self.scan:
            self.scan.stopped()
        current = all(
            frame.rating is latest.rating for frame, latest in zip(frames, self.latest, strict=True)
        )
        if current and any(frame.rating.supplies for frame in frames):
            self._again = frames
