"""The follower and the player on a clock that the caller moves, with files that need no disk."""

import random

from bridge.pipeline.pipeline import Pipeline
from bridge.pipeline.player import Cue, Feed
from bridge.sequences.follower import Follower
from tests.support import fpp
from universes import multisync


class CountingFeed(Feed):
    """Has every frame ready at once, and fails where a file's feed would give a wrong one."""

    def __init__(self, frames, step):
        self.frames, self.step, self._next = frames, step, 0

    def take(self, due):
        assert due >= self._next - 1, "the player went back with no seek"
        is_new, self._next = due >= self._next, due + 1
        return (due, {}) if is_new else None

    def seek(self, due):
        self._next = due

    def close(self):
        pass


class RemoteStage:
    """`songs` gives each name's frames and step. `shown` gets the time, name and frame of each."""

    def __init__(self, songs):
        self._songs, self.now, self.shown, self.ends = songs, 0.0, [], []
        self.player, self.follower = Pipeline().player, Follower(self)

    def song_began(self, song, now):
        if song.name not in self._songs:
            return
        frames, song.step = self._songs[song.name]
        feed = CountingFeed(frames, song.step)
        self.player.play(Cue(song.name, lambda _: feed, False, clock=song.clock), now)

    def song_moved(self, song, now):
        self.player.follow_clock(now)

    def song_ended(self, stay, now):
        self.ends.append((now, stay))
        self.player.play(None, now, stay)

    def run_until(self, end):
        player = self.player
        while player.wake_at <= end:
            self.now = max(self.now, player.wake_at)
            player.advance(self.now)
            if player.has_new_frame and player.is_playing:
                self.shown.append((self.now, player.cue.name, player.number))
            player.has_new_frame = False
            assert player.wake_at > self.now, "the player would spin"
        self.now = end

    def hear(self, at, packet, address="10.0.0.1"):
        self.run_until(at)
        if isinstance(message := multisync.decode(packet), multisync.SongSync | multisync.Blank):
            self.follower.receive(message, address, at)
        self.run_until(at)

    @property
    def frame(self):
        return self.player.number if self.player.is_playing else None


def follow_over_a_bad_link(seconds, *, seed, ppm, first=0, step=0.025, loss=0.2, jitter=0.03):
    """Return the time of the first packet, and for each frame shown, its time, number and lead.

    The lead is in frames, over the player.
    """
    chance, frames = random.Random(seed), first + round(seconds / step)
    real_step = step * (1 + ppm / 1e6)
    arrivals = sorted(
        ((n - first) * real_step + chance.uniform(0, jitter), n)
        for n in fpp.sync_frames(first, frames)
        if chance.random() >= loss
    )
    stage = RemoteStage({"song.fseq": (frames, step)})
    for at, number in arrivals:
        stage.hear(at, fpp.sync(fpp.SYNC, "song.fseq", number, step * 1000))
    return arrivals[0][0], [(at, n, n - first - at / real_step) for at, _, n in stage.shown]
