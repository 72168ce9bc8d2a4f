"""Which of a file's channels reach which chain, and what the page says of that."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.sequences.placement import channel_ranges
from tests.support import fseq
from tests.support.live import TOKEN, eventually
from tests.support.patches import chain, plan

RGB = {"chip": "ws2811"}


async def play(live, frame, first_channel=None, **options):
    fseq.write(live.state / "sequences/s.fseq", [bytes(frame)] * 2, **options)
    request = {"name": "s", "first_channel": first_channel}
    assert (await live.request("POST", "api/playback", TOKEN, json=request))[0] == 200
    await eventually(lambda: any(live.frame()))


@pytest.mark.parametrize(
    ("frame", "options", "shown"),
    [
        ([1, 1, 1, 2, 2, 2], {}, [2, 2, 2]),
        ([1, 1, 1, 2, 2, 2], {"ranges": [(3, 3)]}, [2, 2, 2]),
        ([1, 1, 1, 2, 2, 2], {"first_channel": 2}, [1, 1, 2]),
        ([7, 8, 9], {}, [7, 8, 9]),
        ([7, 8, 9, 0], {}, [7, 8, 9]),
    ],
    ids=["whole show", "sparse", "first_channel wins", "one controller's", "rounded up"],
)
async def test_a_file_lands_on_the_controllers_place(live, frame, options, shown):
    await live.start(chain(**RGB), show_channel=4)
    await play(live, frame, **options)
    assert list(live.frame()) == shown


async def test_the_chains_that_a_file_misses_or_covers_in_part_are_named(live):
    names = "half", "all", "none"
    await live.start(*(chain(**RGB, name=n, pixels=10, universe=i) for i, n in enumerate(names, 1)))
    await play(live, [9] * 90, ranges=[(0, 3), (30, 30)])
    status = await live.status()
    assert [hint.split(". ")[0] for hint in status["hints"]] == [
        "'s.fseq' has only some of the channels of 'half'",
        "'s.fseq' has none of the channels of 'none'",
    ]
    assert "sACN" not in status["chains"][2]["trouble"]["text"]
    [entry] = (await live.request("GET", "api/sequences", TOKEN))[1]["sequences"]
    assert entry["covers"] == {"whole": ["all"], "part": ["half"], "none": ["none"]}
    assert entry["covers_in_words"] == "Covers 'all'. Covers only part of 'half'. Misses 'none'."


def test_ranges_count_from_0_in_the_show():
    chains = chain(pixels=10, ddp_channel=151), chain(pixels=20, universe=2, ddp_channel=31)
    assert channel_ranges(plan(*chains)) == "30-89,150-179"
    assert channel_ranges(plan(*chains, show_channel=1001)) == "1030-1089,1150-1179"
    assert (
        channel_ranges(plan(*chains, standalone={"play": "s", "first_channel": 1}))
        == "0-59,120-149"
    )


@given(st.lists(st.tuples(st.integers(1, 9000), st.integers(1, 60)), min_size=1, max_size=30))
def test_the_ranges_fit_a_ping_in_order_and_hold_every_channel(runs):
    chains = (chain(pixels=n, universe=i, ddp_channel=at) for i, (at, n) in enumerate(runs, 1))
    text = channel_ranges(plan(*chains))
    ends = [int(end) for run in text.split(",") for end in run.split("-")]
    listed = {
        c for first, last in zip(ends[::2], ends[1::2], strict=True) for c in range(first, last + 1)
    }
    read = {c for at, pixels in runs for c in range(at - 1, at - 1 + 3 * pixels)}
    assert len(text) <= 120 and ends == sorted(set(ends))
    assert read <= listed and (listed == read or len(text) > 108)


async def test_any_name_with_no_control_character_is_stored_and_played(live, tmp_path):
    await live.start(chain(**RGB))
    content = fseq.write(tmp_path / "f", [b"\1\2\3"]).read_bytes()
    for name in ("Tree\xa0One.fseq", "\U0001f468\u200d\U0001f469\u3000x.fseq"):
        assert (await live.request("PUT", f"api/sequences/{name}", TOKEN, data=content))[0] == 200
        answer = await live.request("POST", "api/playback", TOKEN, json={"name": name})
        assert answer[1]["playback"]["name"] == name
        answer = await live.request("PUT", "api/startup-sequence", TOKEN, json={"name": name})
        assert answer[1]["playback"]["name"] == name
    for name in ("a%0Ab", "a%E2%80%AEb"):
        status, answer = await live.request("PUT", f"api/sequences/{name}", TOKEN, data=content)
        assert (status, "control character" in answer["error"]) == (422, True)


async def test_an_effect_file_is_named_as_one(live):
    await live.start(chain())
    content = b"ESEQ" + b"".join(n.to_bytes(4, "little") for n in (1, 3, 1, 3)) + bytes(30)
    status, answer = await live.request("PUT", "api/sequences/Glow.eseq", TOKEN, data=content)
    assert status == 422 and "an effect file; send the whole sequence" in answer["error"]
