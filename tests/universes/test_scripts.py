import random

import pytest

from tests.support.script import play_script


def test_random_scripts_keep_the_receiver_sound_and_leave_nothing_behind():
    rng = random.Random(0)
    for _ in range(1500):
        script = bytearray(rng.randbytes(161))
        # Mostly short waits, so that sources live long enough to meet.
        script[1::4] = (byte & rng.choice([0x0F, 0x1F, 0x3F, 0x7F]) for byte in script[1::4])
        play_script(bytes(script))


FOUND_BY_FUZZING = {
    "unpushed DDP data starts a stream as it times out": "2b2a5d4c002b46ffffff00",
}


@pytest.mark.parametrize("finding", FOUND_BY_FUZZING)
def test_scripts_that_once_broke_the_receiver(finding):
    play_script(bytes.fromhex(FOUND_BY_FUZZING[finding]))
