"""Holds a transfer's waiting frames, and decides when they may be sent.

A transfer has one lane for each of its chains. The chains stage their frames, and one commit hands
all of them over, so a writer never takes half of a picture. A newer commit replaces frames that are
still waiting.
"""

from collections.abc import Callable

from universes.terms import NEVER

from ..patch.plan import TransferPlan
from .frame import CurrentRating, Frame
from .scan import ScanTimer
from .strip import Strips

# An unchanged frame is sent again this often, so that a replugged strip recovers.
REFRESH_INTERVAL = 1.0


class Transfer:
    """The hand-over point between the chains that share an output and that output's writer.

    The writer holds `lock` while it uses `due`, `take`, `record_sent` and `record_failed`.
    """

    def __init__(self, plan: TransferPlan, strips: Strips) -> None:
        self.lock, self._all_strips = strips.lock, strips
        self.strips = [strips.for_data_line(chain.data_line, chain.name) for chain in plan.chains]
        self.latest = [
            Frame(bytes(chain.strand.size), CurrentRating.of(chain)) for chain in plan.chains
        ]
        # For each lane, the count of frames that were replaced before they could be sent.
        self.replaced = [0] * len(plan.chains)
        self.frames = 0
        self.fps = 0.0
        self._rate_sample = (-NEVER, 0)
        self.started = -NEVER
        self.wake: Callable[[], None] = lambda: None
        # Set for an output that never blocks. It sends one lane's frame, or returns False.
        self.send_at_once: Callable[[Frame], bool] | None = None
        # The frames for the next commit, by lane.
        self.staged: dict[int, Frame] = {}
        # A bit for each lane with a frame that has not been taken yet.
        self._waiting = 0
        self._must_send = True
        # Whether the last frames taken were new, and whether the writer will look for more unasked.
        self._took_new = self._is_watched = False
        self._retry_frames: tuple[Frame, ...] | None = None
        self.scan = ScanTimer(plan.output.period) if plan.output.scans else None
        self.replan(plan)

    def replan(self, plan: TransferPlan) -> None:
        """Switch to a new plan, which must have the same output and chain lengths."""
        with self.lock:
            self.plan = plan
            self.interval = plan.interval
            self.period = plan.output.period
            self._retry_frames = None

    def commit(self) -> None:
        """Offer all staged frames to the writer at once, and wake it if need be."""
        if not (staged := self.staged):
            return
        send = self.send_at_once
        if send and not (self._waiting or self._must_send) and send(staged[0]):
            staged.clear()
            return
        with self.lock:
            while staged:
                lane, frame = staged.popitem()
                if self._waiting >> lane & 1:
                    self.replaced[lane] += 1
                self.latest[lane] = self.strips[lane].offered = frame
                self._waiting |= 1 << lane
            if self._is_watched:
                return
        self.wake()

    def measure_rate(self, now: float) -> None:
        since, frames = self._rate_sample
        if now - since > 0.5:
            self.fps, self._rate_sample = (self.frames - frames) / (now - since), (now, self.frames)

    @property
    def due(self) -> float:
        """The time when the next write should start."""
        idle = not (self._waiting or self._must_send) and self.interval < REFRESH_INTERVAL
        due = self.started + (REFRESH_INTERVAL if idle else self.interval)
        for strip in self.strips:
            if strip.free_at > due:
                due = strip.free_at
        return due

    def due_for_scan(self, now: float) -> float:
        """Return `due` for a scanning output, which keeps the gap between frames by itself."""
        assert self.scan is not None
        if not self.frames:
            return self.due
        take_at = self.scan.take_at(self.started, now)
        if self._waiting or self._must_send:
            self._is_watched = True
        else:
            self.scan.expect_no_frame()
            # In a stream, one look just before each scan costs less than a wake-up for each frame.
            self._is_watched = self._took_new = self._took_new and take_at > now
        if not self._is_watched:
            return self.scan.take_at(self.started + REFRESH_INTERVAL, now)
        self.scan.expect_frame(take_at, now)
        return take_at

    def begin_rest(self, due: float) -> float:
        """Return until when the write that is now due may last, or 0. Call it before `take`."""
        return self.scan.begin_rest(due) if self.scan and self._took_new and self._waiting else 0.0

    def take(self) -> tuple[Frame, ...]:
        """Return the frames to write: those that must be retried, or else the newest."""
        if frames := self._retry_frames:
            self._retry_frames = None
            return frames
        self._took_new = bool(self._waiting)
        self._waiting, self._must_send = 0, False
        return tuple(self.latest)

    def record_sent(self, started: float) -> None:
        self.started = started
        self.frames += 1

    def record_scan(self, started: float, taken: float, drawn: float) -> None:
        """Record the times of a frame that has been sent, if the output scans."""
        if self.scan:
            missed = self.scan.record_start(started, self.interval, taken, drawn)
            self._all_strips.missed_scans += missed

    def count_fault(self) -> None:
        self._all_strips.fault_count += 1

    def record_failed(self, frames: tuple[Frame, ...]) -> None:
        """Record a failed write, so that another is made. `frames` is empty if none of it left.

        Each different frame that fails adds to what the LEDs may be showing, which in the end would
        use up a whole supply. So chains on a supply retry the same frames until they get through.
        """
        self._must_send = True
        same_patch = frames and all(
            frame.rating is latest.rating for frame, latest in zip(frames, self.latest, strict=True)
        )
        if same_patch and any(frame.rating.supplies for frame in frames):
            self._retry_frames = frames
