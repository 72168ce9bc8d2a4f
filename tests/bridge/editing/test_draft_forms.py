"""What a draft says: its forms, its picture of universes, and its summary."""

import pytest

from bridge.config.editor import Editor
from bridge.config.schema import ChainSettings, Patch
from bridge.editing import setting_words
from bridge.patch.load import plan_from_text
from bridge.pi.host import Host
from tests.support.drafts import FOUR_CHAINS, after, do, draft_of, setting


def with_loss(typed, *changes):
    text = after(FOUR_CHAINS, setting("chains", 0, "on_loss", to=typed))
    return after(text, *(do("set_loss", chain=0, changes=each) for each in changes))


def loss_of(text):
    return plan_from_text(text).chains[0].settings.on_loss


@pytest.mark.parametrize(
    "typed",
    [
        None,
        "red",
        {"kelvin": 2700, "level": "9%"},
        {"action": "fade", "color": [1, 2, 3]},
        {"levels": [9]},
    ],
)
@pytest.mark.parametrize("action", ["hold", "blackout", "fade"])
def test_a_form_holds_no_value_that_it_does_not_show(typed, action):
    text = with_loss(typed, {"action": "colour", "timeout": "7"}, {"action": action})
    assert (loss_of(text).action, loss_of(text).colour) == (action, None)
    assert loss_of(text).timeout == (5 if action == "hold" else 7)


def test_a_colour_to_fade_to_is_shown_and_kept():
    text = with_loss({"action": "fade", "colour": [255, 0, 0]}, {"fade_time": "9"})
    form = draft_of(text)["forms"]["chains"][0]["on_loss"]
    assert (form["fade_time"], form["look"]["colour"], loss_of(text).colour) == (
        "9",
        "#ff0000",
        (255, 0, 0),
    )


def test_a_colour_that_is_cleared_stays_empty_and_is_an_error():
    draft = draft_of(with_loss("red", {"colour": ""}))
    look = draft["forms"]["chains"][0]["on_loss"]["look"]
    assert (look["kind"], look["colour"]) == ("colour", "")
    assert draft["problems"][0]["key"].startswith("chains[0].on_loss")


@pytest.mark.parametrize(
    ("changes", "typed"),
    [
        ({"kind": "white"}, {"kelvin": "2700", "level": "30%"}),
        ({"kind": "off"}, "off"),
        ({"kind": "none"}, None),
        ({"level": ""}, {"colour": "red"}),
        ({"kind": "levels", "levels": "1, 2 3"}, {"levels": ["1", "2", "3"]}),
    ],
)
def test_a_look_changes_its_kind(changes, typed):
    path = ["chains", 0, "on_start"]
    text = after(
        FOUR_CHAINS,
        setting(*path, to={"colour": "red", "level": "30%"}),
        do("set_look", path=path, changes=changes),
    )
    assert Editor(text).get(tuple(path)) == typed
    assert not draft_of(text)["problems"]


@pytest.mark.parametrize(
    ("own", "supply", "words", "binds"),
    [
        ("2A", "20A", "Its own limit of 2 A dims that to", True),
        (None, "2A", "The supply 'psu' limits it, at 2 A", False),
        ("3A", "2A", "The supply 'psu' limits it", False),
        (None, "90A", "No limit dims it", False),
        (None, None, "It has no current limit", False),
    ],
)
def test_the_form_says_which_limit_binds(own, supply, words, binds):
    keys = {"pixels": 300, "max_current_ma": own, "supply": supply and "psu"}
    text = after(
        FOUR_CHAINS,
        setting("supplies", "psu", "max_current_ma", to=supply),
        *(setting("chains", 0, key, to=value) for key, value in keys.items()),
    )
    form = draft_of(text)["forms"]["chains"][0]
    assert (words in form["limit"], form["own_limit_binds"]) == (True, binds)


def test_the_picture_has_gaps_and_overlaps_even_beside_an_error():
    text = after(
        FOUR_CHAINS,
        do("resize", chain=0, pixels=25),
        setting("chains", 3, "universe", to=5),
        do("resize", chain=3, pixels=400),
        setting("chains", 1, "gamma", to="oops"),
    )
    rows = [
        (
            row["first"],
            row["last"],
            [(s["first"], s["last"], "".join(s["names"])) for s in row["spans"]],
        )
        for row in draft_of(text)["universes"]
    ]
    assert rows == [
        (1, 1, [(1, 60, "a"), (61, 75, "ab"), (76, 90, "b"), (91, 120, "c"), (121, 512, "")]),
        (2, 4, [(1, 512, "")]),
        (5, 6, [(1, 510, "d"), (511, 512, "")]),
        (7, 7, [(1, 180, "d"), (181, 512, "")]),
    ]


@pytest.mark.parametrize(
    ("intent", "sentence"),
    [
        (setting("chains", 1, "name", to="bar"), "Renames 'b' to 'bar'."),
        (do("remove", chain=1), "Removes 'b'."),
        (do("resize", chain=0, pixels=8), "'a': 20 LEDs become 8."),
        (do("split", chain=0, after=8), "'a': it now has 2 segments."),
        (do("move", chain=0, to=2), "Changes the order of the chains."),
        (
            setting("chains", 0, "max_current_ma", to="10A"),
            "'a': its current limit changes from none to 10 A.",
        ),
        (
            setting("chains", 0, "brightness", to="0.5"),
            "'a': its brightness changes from 100% to 50%.",
        ),
        (setting("chains", 3, "ddp_channel", to="900"), "'d': its DDP channels now start at 900."),
        (
            setting("chains", 3, "channel", to="301"),
            "'d': it now starts at universe 1, channel 301.",
        ),
        (do("add_item", section="looks", name="dusk"), "Adds the look 'dusk'."),
        (setting("timezone", to="UTC"), "The time zone changes from none to UTC."),
    ],
)
def test_the_summary_is_in_a_persons_words(intent, sentence):
    assert draft_of(after(FOUR_CHAINS, intent), FOUR_CHAINS)["summary"] == [sentence]


def test_every_key_has_words_in_the_summary():
    described = {
        "name",
        "output",
        "segments",
        "pixels",
        "universe",
        "channel",
        "ddp_channel",
        "universe_size",
        "universe_sizes",
    }
    assert (
        ChainSettings.model_fields.keys()
        == described | setting_words.CHAIN_SETTINGS.keys() | setting_words.SEGMENT_SETTINGS.keys()
    )
    described = {"version", "chains", "supplies", "zones", "looks", "schedule"}
    assert (
        Patch.model_fields.keys()
        == described | setting_words.BRIDGE_SETTINGS.keys() | setting_words.BRIDGE_SECTIONS.keys()
    )


def test_a_start_up_sequence_that_is_not_stored_is_pointed_out(tmp_path):
    host, text = (
        Host(state_dir=tmp_path),
        after(FOUR_CHAINS, setting("standalone", "play", to="shwo")),
    )
    assert "'shwo' is not stored" in draft_of(text, host=host)["cautions"][0]
    (tmp_path / "sequences").mkdir()
    (tmp_path / "sequences/shwo.fseq").touch()
    assert draft_of(text, host=host)["cautions"] == []
