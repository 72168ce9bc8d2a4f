"""The receiver on a clock that tests move."""

from collections import Counter

from bridge import kernels
from tests.support import packets
from universes.batch import Batch
from universes.receiver import Receiver
from universes.settings import Layout, Rules


class Clocked:
    """Sends packets as a console would, counting sequence numbers unless told one."""

    def __init__(self):
        self.now = 0.0
        self._counts = Counter()

    def wait(self, seconds):
        self.until(self.now + seconds)

    def until(self, end):
        while (deadline := self.deadline()) <= end:
            self.now = max(self.now, deadline)
            self.advance()
        self.now = max(self.now, end)

    def send(self, protocol, packet, address="10.0.0.1"):
        self.receiver.receive(protocol, Batch.of(packet, address), self.now)
        self.collect()

    def _next(self, *key):
        self._counts[key] += 1
        return self._counts[key]

    def sacn(self, universe, slots, seq=None, address="10.0.0.1", **fields):
        seq = self._next(universe, address, fields.get("cid", "desk")) if seq is None else seq
        self.send("sacn", packets.sacn(universe, slots, seq, **fields), address)

    def sync(self, sync_address, cid="desk"):
        self.send("sacn", packets.sacn_sync(sync_address, self._next("sync", cid), cid))

    def artnet(self, universe, slots, seq=0, address="10.0.0.1", physical=0):
        self.send("artnet", packets.artdmx(universe, slots, seq, physical), address)

    def ddp(self, offset, data, push=True, address="10.0.0.1"):
        self.send("ddp", packets.ddp(offset, data, push), address)

    def stream(self, seconds, *senders, fps=40):
        for _ in range(round(seconds * fps)):
            for sender in senders:
                sender()
            self.wait(1 / fps)

    def tolerated(self, quirk):
        return sum(n for (_, why), n in self.receiver.diagnostics.tolerated.items() if why == quirk)

    def drops(self, reason):
        return sum(n for (_, why), n in self.receiver.diagnostics.drops.items() if why == reason)


class Net(Clocked):
    """A receiver for one group of universes. `frames` holds (time, each one's first slot)."""

    def __init__(self, universes=(1,), **rules):
        super().__init__()
        self.universes = tuple(universes)
        self.receiver = Receiver(Layout((self.universes,)), Rules(**rules), kernels.RECEIVE)
        self._changes = self.receiver.watch()
        self.frames = []

    def deadline(self):
        return self.receiver.deadline

    def advance(self):
        self.receiver.advance(self.now)
        self.collect()

    def collect(self):
        if self._changes.take():
            self.frames.append((self.now, self.look))

    @property
    def look(self):
        return tuple(self.levels(number)[0] for number in self.universes)

    @property
    def looks(self):
        return [look for _, look in self.frames]

    def levels(self, number=1, count=512):
        return list(self.receiver.universes[number].levels[:count])
