"""Intents change what they name, and leave everything else where it was."""

import random

import numpy as np
import pytest

from bridge.base.errors import UsageError
from bridge.config.editor import Editor
from bridge.config.problems import PatchError
from bridge.patch.load import plan_from_text
from bridge.pi.boards import BOARDS
from bridge.pi.hats import HATS
from bridge.setup.starter import starter_patch
from tests.support.drafts import FOUR_CHAINS, after, do, draft_of, setting, starts, with_moves

OTHERS = {"b": (1, 61, 61), "c": (1, 91, 91), "d": (1, 121, 121)}


def only(text, names):
    return {name: start for name, start in starts(text).items() if name in names}


def test_shortening_a_chain_and_adding_a_segment_moves_no_other():
    text = after(
        FOUR_CHAINS, do("resize", chain=0, pixels=8), do("add_segment", chain=0, pixels=12)
    )
    assert starts(text) == {"a 1": (1, 1, 1), "a 2": (1, 25, 25)} | OTHERS
    assert not draft_of(text)["overlaps"]


@pytest.mark.parametrize(
    "intents",
    [
        [do("remove", chain=1)],
        [setting("chains", 1, "pixels", to=None), do("remove", chain=1)],
        [setting("chains", 1, "pixels", to="lots"), setting("chains", 1, "pixels", to="3")],
        [do("move", chain=3, to=0)],
        [do("move", chain=0, to=3)],
        [setting("chains", 1, "universe", to="9")],
    ],
)
def test_later_chains_keep_their_channels_and_their_ddp_channels(intents):
    text, moves = with_moves(FOUR_CHAINS, *intents)
    assert (only(text, "cd"), moves) == (only(FOUR_CHAINS, "cd"), [])


@pytest.mark.parametrize("key", ["pixels", "max_current_ma", "chip"])
def test_a_chain_that_is_added_beside_an_error_gets_a_free_universe(key):
    text = after(FOUR_CHAINS, setting("chains", 0, key, to="oops"), do("add"))
    mended = {"pixels": 20, "chip": "sk6812-mini-e"}.get(key)
    text = after(text, setting("chains", 0, key, to=mended))
    assert starts(text)["chain 5"] == (2, 1, 151)
    assert only(text, "bcd") == OTHERS


@pytest.mark.parametrize(
    ("intent", "end"),
    [(do("resize", chain=0, pixels=25), 75), (setting("chains", 0, "chip", to="sk6812-rgbw"), 80)],
)
def test_an_overlap_is_shown_and_the_others_can_be_moved_along(intent, end):
    text = after(FOUR_CHAINS, intent)
    [overlap] = draft_of(text, FOUR_CHAINS)["overlaps"]
    assert (
        overlap["text"]
        == f"'a' and 'b' both read {end - 60} channels, from universe 1, channel 61."
    )
    assert (overlap["is_new"], draft_of(text)["overlaps"][0]["is_new"]) == (True, False)
    text, moves = with_moves(
        text, do("make_room", chain=overlap["chain"], segment=overlap["segment"])
    )
    assert only(text, "bcd") == {
        name: (1, end + 1 + 30 * n, end + 1 + 30 * n) for n, name in enumerate("bcd")
    }
    assert all(any(f"'{name}' has moved" in move for move in moves) for name in "bcd")
    assert not draft_of(text)["overlaps"]


def test_making_room_stops_at_a_gap():
    text = after(
        FOUR_CHAINS, setting("chains", 3, "channel", to=301), do("resize", chain=0, pixels=25)
    )
    assert starts(after(text, do("make_room", chain=0)))["d"][:2] == (1, 301)


def led_channels(text):
    """Each LED's slots and DDP offsets, by chain."""
    plan = plan_from_text(text)
    ddp = dict(zip(plan.layout.ddp.slots.tolist(), plan.layout.ddp.offsets.tolist(), strict=True))
    slots = {
        chain.name: np.concatenate([s.slots[s.sources].ravel() for s in chain.segments]).tolist()
        for chain in plan.chains
    }
    return {name: [(slot, ddp[slot]) for slot in each] for name, each in slots.items()}


@pytest.mark.parametrize(
    "keys", ["", ", reverse: true", ", group: 2, skip: 3", ", universe_size: 50"]
)
def test_a_split_leaves_every_led_on_its_channels(keys):
    text = FOUR_CHAINS.replace("universe: 1", f"universe: 1{keys}")
    split = after(text, do("split", chain=0, after=8))
    assert led_channels(split) == led_channels(text)
    before, now = (plan_from_text(each).chains[0] for each in (text, split))
    assert ([len(each.sources) for each in now.segments], now.leds) == ([8, 12], before.leds)


ANCHORED = """\
chains:
  - &first
    name: a
    chip: &chip ws2811
    output: virtual
    pixels: 20
    universe: 1
    on_loss: &loss {action: fade, timeout: 3}
  - {<<: *first, name: b, universe: 2}
  - {name: c, chip: *chip, output: virtual, on_loss: *loss,
     segments: &parts [{pixels: 2}, {pixels: 3}]}
  - {name: d, chip: ws2811, output: virtual, segments: *parts}
"""


@pytest.mark.parametrize(
    ("intent", "touched"),
    [
        (do("resize", chain=0, pixels=5), "a"),
        (setting("chains", 0, "chip", to="ws2815"), "a"),
        (setting("chains", 0, "gamma", to="2"), "a"),
        (do("set_loss", chain=0, changes={"timeout": "9"}), "a"),
        (do("split", chain=0, after=5), "a"),
        (do("remove", chain=0), "a"),
        (do("move", chain=0, to=3), ""),
        (do("move", chain=3, to=0), ""),
        (do("move", chain=2, segment=0, to=1), "c"),
        (do("resize", chain=2, segment=1, pixels=1), "c"),
        (do("remove", chain=2, segment=1), "c"),
        (do("add_segment", chain=3), "d"),
    ],
)
def test_a_chain_that_holds_an_anchor_changes_alone(intent, touched):
    def others(text):
        channels = led_channels(text)
        return {
            chain.name: (
                chain.chip,
                chain.settings.on_loss,
                chain.settings.gamma,
                channels[chain.name],
            )
            for chain in plan_from_text(text).chains
            if chain.name != touched
        }

    text = after(ANCHORED, intent)
    assert text != ANCHORED
    assert others(text) == others(ANCHORED)


def test_an_anchor_stays_in_use_if_the_change_does_not_reach_its_users():
    assert "<<: *first" in after(ANCHORED, setting("chains", 0, "name", to="z"))


def test_no_false_comment_is_left():
    text = starter_patch(BOARDS["pi5"], "ws2811", 300, chains=2)
    text = text.replace(
        "  - name: strip 1", "  #   - name: former\n  # The roof\n  - name: strip 1"
    )
    assert all(words in text for words in ("# GPIO 10", "dims full white", "Outputs for more"))
    moved = after(text, setting("chains", 0, "output", to={"driver": "virtual"}))
    assert not any(words in moved for words in ("# GPIO 10", "Outputs for more", "#   output"))
    assert "# GPIO 18" in moved
    assert after(text, setting("chains", 0, "max_current_ma", to="9A")).count("dims full") == 1
    assert (
        after(text, do("split", chain=1, after=5), do("add_segment", chain=1)).count("dims full")
        == 1
    )
    removed = after(text, do("remove", chain=0))
    assert ("The roof" in removed, "name: former" in removed) == (False, True)


def test_like_chains_get_names_outputs_and_addresses_until_the_hat_is_full():
    hat = next(hat for hat in HATS.values() if len(hat.pins) == 24)
    text = starter_patch(BOARDS["pi4"], "ws2811", 200, hat=hat)
    text = after(text, do("duplicate", chain=0, count=23))
    chains = plan_from_text(text).chains
    assert [chain.name for chain in chains] == ["strip", *(f"strip {n}" for n in range(2, 25))]
    assert len({chain.settings.output.gpio for chain in chains}) == 24
    assert {(chain.leds, chain.settings.max_current_ma) for chain in chains} == {(200, 2000)}
    assert list(starts(text).values()) == [(1 + 2 * n, 1, 1 + 600 * n) for n in range(24)]
    for intent in (do("add"), do("duplicate", chain=0)):
        with pytest.raises(UsageError, match="has 0 free outputs"):
            after(text, intent)


NAMED = (
    FOUR_CHAINS.replace("universe: 1", "universe: 1, supply: psu")
    + """\
supplies: {psu: {max_current_ma: 20A}}
zones: {front: {chains: [a, b]}, back: {chains: [c]}}
looks:
  day: {front: red, b: blue, d: green}
  night: {back: off}
schedule: [{at: "07:00", look: day}, {at: "22:00", look: night}]
"""
)


def test_a_new_name_is_used_everywhere():
    text = after(
        NAMED,
        setting("chains", 1, "name", to="bar"),
        do("rename_item", section="zones", name="front", to="street"),
        do("rename_item", section="looks", name="day", to="1"),
        do("rename_item", section="supplies", name="psu", to="big one"),
    )
    patch = plan_from_text(text).patch
    assert (patch.zones["street"].chains, list(patch.looks["1"])) == (
        ("a", "bar"),
        ["street", "bar", "d"],
    )
    assert (patch.schedule[0].look, patch.chains[0].supply) == ("1", "big one")


def test_a_removed_name_is_left_nowhere():
    text = after(NAMED, do("remove", chain=2), do("remove_item", section="supplies", name="psu"))
    patch = plan_from_text(text).patch
    assert (list(patch.zones), list(patch.looks), len(patch.schedule)) == (["front"], ["day"], 1)
    assert (patch.chains[0].supply, patch.chains[0].max_current_ma) == (None, 2000)


def test_new_items_are_valid_and_get_a_line_each():
    text = after(
        FOUR_CHAINS,
        *(
            do("add_item", section=section, name=name)
            for section in ("supplies", "zones", "looks")
            for name in "xy"
        ),
        do("add_entry"),
        do("add_entry"),
        setting("schedule", 1, "sequence", to="show"),
    )
    assert [(each.look, each.sequence) for each in plan_from_text(text).patch.schedule] == [
        ("x", None),
        (None, "show.fseq"),
    ]
    assert len(text.splitlines()) == len(FOUR_CHAINS.splitlines()) + 12
    assert (
        after(text, do("remove_entry", entry=1), do("remove_entry", entry=0)).count("schedule") == 0
    )


@pytest.mark.parametrize(
    ("intent", "words"),
    [
        (do("add_item", section="supplies", name="psu"), "already named"),
        (do("add_item", section="zones", name="a"), "already named"),
        (do("rename_item", section="looks", name="day", to="night"), "already named"),
        (do("remove_item", section="looks", name="dusk"), "there is no look"),
        (setting("chains", 0, "name", to="b"), "already named"),
        (setting("chains", to=[]), "one key"),
        (do("remove", chain=4), "no chain 4"),
        (do("remove", chain=0, segment=0), "needs one segment"),
        (do("split", chain=0, after=20), "only within"),
        (do("remove_entry", entry=2), "no entry 2"),
        (do("accept_check", name="gone", order="RGB", pixels=3), "no chain 'gone'"),
        (do("resize", chain=0, pixels="3"), "intents.0.resize.pixels"),
        (do("explode"), "intents.0"),
    ],
)
def test_an_intent_that_cannot_be_met_says_why(intent, words):
    with pytest.raises(UsageError, match=words):
        after(NAMED, intent)


def test_none_removes_a_key_and_any_section_that_needs_it():
    text = after(
        FOUR_CHAINS,
        setting("chains", 0, "xlights_port", to="3"),
        setting("standalone", "play", to="a"),
        setting("standalone", "fade_time", to="1"),
    )
    text = after(
        text,
        setting("chains", 0, "xlights_port", to="None"),
        setting("standalone", "play", to=None),
    )
    assert text == FOUR_CHAINS


def test_a_checks_result_fits_the_last_segment_and_sets_one_order():
    text = after(
        FOUR_CHAINS,
        do("split", chain=0, after=8),
        setting("chains", 0, "segments", 1, "order", to="BGR"),
    )
    segments = (
        plan_from_text(after(text, do("accept_check", name="a", order="RBG", pixels=11)))
        .chains[0]
        .segments
    )
    assert [(each.order, len(each.sources)) for each in segments] == [("RBG", 8), ("RBG", 3)]
    with pytest.raises(UsageError, match="before its last segment"):
        after(text, do("accept_check", name="a", order="RBG", pixels=8))


def random_patch(rng):
    lines = ["chains:"]
    for chain in range(rng.randint(2, 4)):
        chip = rng.choice(["ws2811", "sk6812-rgbw"])
        lines += [
            f"  - name: c{chain}",
            f"    chip: {chip}",
            "    output: virtual",
            "    segments:",
        ]
        for segment in range(rng.randint(1, 3)):
            keys = [f"name: s{chain}{segment}", f"pixels: {rng.choice([4, 30, 200])}"]
            if not chain + segment or rng.random() < 0.3:
                keys.append(f"universe: {1 + 10 * chain + 3 * segment}")
            keys += rng.choice(
                [
                    [],
                    [],
                    [],
                    ["universe_size: 510"],
                    ["reverse: true"],
                    [f"ddp_channel: {9000 * chain + 3000 * segment + 1}"],
                ]
            )
            lines.append(f"      - {{{', '.join(keys)}}}")
    return "\n".join(lines) + "\n"


def random_intent(rng, chains):
    """Returns an intent, and the names of the segments that it may change."""
    chain = rng.randrange(len(chains))
    names = [each.get("name") for each in chains[chain].get("segments", [{}])]
    segment = rng.randrange(len(names))
    place, own = {"chain": chain, "segment": segment}, [names[segment]]
    path = (
        ("chains", chain, "segments", segment) if "segments" in chains[chain] else ("chains", chain)
    )
    return rng.choice(
        [
            (do("add"), []),
            (do("duplicate", chain=chain), []),
            (do("add_segment", chain=chain, pixels=rng.choice([1, 180])), []),
            (do("remove", chain=chain), names),
            (do("remove", **place), own),
            (do("move", chain=chain, to=rng.randrange(len(chains))), []),
            (do("move", **place, to=rng.randrange(len(names))), []),
            (do("resize", **place, pixels=rng.choice([1, 17, 171])), own),
            (do("split", **place, after=2), own),
            (do("make_room", **place), []),
            (setting(*path, "universe", to=rng.choice([None, 2, 40])), own),
            (setting(*path, "input", to=rng.choice([None, "dimmer", "rgb16"])), own),
            (setting("chains", chain, "chip", to=rng.choice(["ws2811", "sk6812-rgbw"])), names),
        ]
    )


def segment_channels(text):
    plan = plan_from_text(text)
    ddp = dict(zip(plan.layout.ddp.slots.tolist(), plan.layout.ddp.offsets.tolist(), strict=True))
    named = (each for chain in plan.chains for each in chain.segments if each.settings.name)
    return {
        each.name: [(slot, ddp[slot]) for slot in each.slots.ravel().tolist()] for each in named
    }


@pytest.mark.parametrize("seed", range(25))
def test_any_series_of_intents_leaves_other_segments_alone_or_says_that_it_moved_them(seed):
    rng, checked = random.Random(seed), 0
    text = random_patch(rng)
    for _ in range(12):
        intent, touched = random_intent(rng, Editor(text).get(("chains",)))
        before = segment_channels(text)
        try:
            changed, moves = with_moves(text, intent)
            now = segment_channels(changed)
        except (UsageError, PatchError):
            continue
        for name in before.keys() - touched:
            if now[name] != before[name]:
                assert any(move.startswith(f"'{name}' has") for move in moves), (text, intent)
            if intent["do"] != "make_room":
                assert [slot for slot, _ in now[name]] == [slot for slot, _ in before[name]], (
                    text,
                    intent,
                )
        text, checked = changed, checked + 1
    assert checked > 4


def test_chains_that_begin_a_universe_move_along_by_whole_universes():
    text = after(FOUR_CHAINS, *(setting("chains", n, "universe", to=n + 1) for n in (1, 2, 3)))
    text = after(text, *(setting("chains", n, "channel", to=None) for n in (1, 2, 3)))
    text = after(text, do("resize", chain=0, pixels=200), do("make_room", chain=0))
    assert [start[:2] for start in starts(text).values()] == [(1, 1), (3, 1), (4, 1), (5, 1)]


def test_a_sequences_channels_are_kept_even_with_ddp_off():
    text = after("inputs: {ddp: false}\n" + FOUR_CHAINS, do("remove", chain=1))
    assert only(text, "cd") == only(FOUR_CHAINS, "cd")


def test_the_schedule_can_darken_everything_and_a_new_zone_takes_the_free_chains():
    text = after(
        NAMED,
        do("darken_entry", entry=0),
        do("darken_entry", entry=1),
        do("add_item", section="zones", name="rest"),
    )
    plan = plan_from_text(text)
    assert ([entry.look for entry in plan.patch.schedule], plan.looks["Dark"]) == (
        ["Dark"] * 2,
        dict.fromkeys("abcd", (0, 0, 0)),
    )
    assert plan.patch.zones["rest"].chains == ("d",)
    assert plan_from_text(after(FOUR_CHAINS, do("add_entry"))).patch.schedule[0].look == "Dark"
