"""The estimate of a patch's memory, and what is done with a patch that needs too much."""

import re

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from bridge.config.schema import Segment
from bridge.editing.drafts import check_draft
from bridge.leds.chips import CHIPS
from bridge.patch import load
from bridge.patch.addressing import BadKey, input_slots, universes_read
from bridge.patch.memory import memory_needed
from bridge.pi.host import Host
from tests.support.live import TOKEN
from tests.support.patches import chain, on_loopback, patch_text, plan
from tests.support.process import cli

COSTLY = {"chip": "sk6812-rgbw", "input": "rgb16", "dither": True, "on_start": "white"}
NEEDS = r"the patch needs up to (\d+) MB of memory"


def oversized(count=10, **first):
    chains = [chain(pixels=100_000, universe=1 + n, **COSTLY) for n in range(count)]
    return patch_text(chains[0] | first, *chains[1:], **on_loopback())


def needed(*chains, **top):
    text = patch_text(*chains, **top)
    built = load.plan_from_text(text)
    return memory_needed(built.patch, built.patch.chains, CHIPS, text, built.root)


@pytest.fixture
def host(tmp_path):
    return Host(tmp_path, tmp_path / "state")


@pytest.fixture
def only_small_plans(monkeypatch):
    def guarded(chains, *rest):
        assert all(each.pixels < 100_000 for each in chains.values())
        return plan_chains(chains, *rest)

    plan_chains = load.plan_chains
    monkeypatch.setattr(load, "plan_chains", guarded)


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize(("count", "universes", "keys"), [(256, 7, {}), (128, 13, COSTLY)])
def test_the_largest_promised_patches_can_be_saved(host, count, universes, keys, packed):
    starts = [None if packed and n else 1 + n * universes for n in range(count)]
    chains = [
        chain(name=f"chain number {n}", pixels=1024, universe=start, max_current_ma=9000, **keys)
        for n, start in enumerate(starts)
    ]
    draft = check_draft(patch_text(*chains), "", host)
    assert draft["problems"] == []
    assert not re.search(NEEDS, " ".join(draft["sheet"]["warnings"]))


def test_an_oversized_file_loads_with_a_warning(tmp_path):
    (tmp_path / "p").write_text(oversized(3))
    result = cli("check", tmp_path / "p")
    assert result.exit_code == 0
    assert int(re.search(f"warning: {NEEDS}", result.stdout)[1]) > 200


@pytest.mark.parametrize("slip", ["dither: true", "dither:true"])
def test_an_oversized_draft_is_refused_without_being_built(host, only_small_plans, slip):
    draft = check_draft(oversized().replace("dither: true", slip, 1), "", host)
    [problem] = [each for each in draft["problems"] if each["code"] != "syntax"]
    assert (problem["code"], problem["key"], draft["sheet"]) == ("over_limit", "chains", None)
    assert int(re.match(NEEDS, problem["message"])[1]) > 200
    assert problem["fix"].startswith("use fewer LEDs")


def test_a_small_draft_replaces_an_oversized_file_and_keeps_its_paths(host, only_small_plans):
    output = {"driver": "virtual", "record": "/elsewhere/frames"}
    draft = check_draft(patch_text(chain(output=output, **COSTLY)), oversized(output=output), host)
    assert draft["problems"] == []
    assert draft["summary"][:2] == ["'chain-1': it now has 1 LEDs.", "Removes 'chain-2'."]


async def test_the_worker_has_the_memory_to_refuse_and_to_replace_an_oversized_patch(live):
    def put(text):
        return live.request("PUT", "api/patch", TOKEN, {"If-Match": "*"}, data=text)

    await live.start(chain())
    _, refusal = await put(oversized())
    assert re.match(NEEDS, refusal["problems"][0]["message"])
    live.path.write_text(oversized())
    status, _ = await put(patch_text(chain(), **on_loopback()))
    assert status == 200


@pytest.mark.parametrize(
    ("keys", "top"),
    [
        ({"pixels": 2000, "group": 2}, {}),
        ({"skip": 1000}, {}),
        ({"chip": "sk6812-rgbw", "input": "rgb"}, {}),
        ({"input": "rgb16"}, {}),
        ({"dither": True}, {}),
        ({"on_start": "black"}, {}),
        ({"on_loss": {"action": "fade", "scope": "universe"}}, {}),
        ({"universe_size": 30}, {}),
        ({"segments": [{"pixels": 500}, {"pixels": 500, "universe": 4}]}, {}),
        ({"ddp_channel": 1_000_000}, {}),
        ({"output": {"driver": "virtual", "record": "frames"}}, {}),
        ({"output": {"driver": "dpi", "gpio": 4}}, {}),
        ({}, {"standalone": {"play": "a.fseq"}}),
        ({}, {"x-list": [1] * 1000}),
    ],
)
def test_each_thing_that_takes_memory_raises_the_estimate(keys, top):
    plain = chain(pixels=1000)
    # Several more keys add less than this by their text alone.
    assert needed(plain, plain | keys, **top) > needed(plain, plain) + 15_000


def test_only_chains_that_are_laid_out_alike_share_an_index():
    alike = needed(chain(pixels=1000), chain(pixels=1000, universe=7))
    for keys in ({"reverse": True}, {"channel": 4}):
        assert needed(chain(pixels=1000), chain(pixels=1000, universe=7, **keys)) > alike + 100_000


@given(
    pixels=st.integers(1, 700),
    width=st.sampled_from([1, 2, 3, 4, 6]),
    after=st.integers(512, 2047),
    universe=st.none() | st.integers(1, 3),
    channel=st.none() | st.integers(1, 512),
    universe_size=st.none() | st.integers(1, 512),
    universe_sizes=st.none() | st.dictionaries(st.integers(1, 4), st.integers(1, 512), min_size=3),
)
def test_the_universes_counted_are_those_that_are_read(pixels, width, after, **keys):
    segment = Segment.model_construct(**keys)
    universes, last = universes_read(segment, pixels, width, after)
    try:
        slots = input_slots(segment, pixels, width, after).ravel()
    except BadKey:
        assume(False)
    assert (list(universes), last) == (list(dict.fromkeys((slots // 512).tolist())), slots[-1])


def test_a_chain_reads_only_its_own_slots_where_they_have_gaps():
    segments = [
        {"pixels": 1, "universe": 1},
        {"pixels": 1, "channel": 10},
        {"pixels": 1, "universe": 2},
    ]
    [built] = plan(chain(segments=segments)).chains
    reads = [(slots.tolist(), last) for slots, last in built.slots_by_universe]
    assert reads == [([0, 1, 2, 9, 10, 11], 11), ([0, 1, 2], 2)]


def test_a_universe_that_two_chains_read_is_counted_once():
    assert needed(chain(), chain(universe=2)) > needed(chain(), chain(universe=1)) + 15_000
