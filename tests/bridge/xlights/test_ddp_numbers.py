"""A DDP controller's place in the whole show, and the universes that stand in for its channels."""

import pytest

from tests.bridge.xlights.routes import (
    by_command,
    by_page,
    by_update,
    by_upload,
    ddp_segment,
    earlier_patch,
    string,
)
from tests.support.shows import controller, model, network

OLD_ADVICE = "# Import note: to play its sequences as standalone, use first_channel: 4\n"
PLAIN_PATCH = "chains: [{chip: ws2811, output: virtual, pixels: 1, universe: 1}]\n"


def show(first, kind="DDP", keep=0, gap=0):
    """Return the models and controllers of a show whose Pi starts at channel `first`."""
    size = 2000 if kind == "DDP" else 510
    networks = [controller("pi", network(1, size, kind, KeepChannelNumbers=keep))]
    if first > 1:
        networks.insert(0, controller("before", network(0, first - 1, "NULL")))
    return [model("a", first + gap, nodes=2)], networks


def addresses(result):
    return [(each["universe"], each["channel"], each["ddp_channel"]) for each in result.segments]


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        (show(4), 4),
        (show(100, gap=30), 100),
        (show(1, gap=30), None),
        (show(4, keep=1), None),
        (show(4, "E131"), None),
    ],
)
def test_show_channel_is_written_moved_or_removed(tmp_path, files, expected):
    results = [by_command(tmp_path, *files)]
    results += [by_page(tmp_path, "show_channel: 9\n" + PLAIN_PATCH, *files)]
    for earlier in (show(1), show(50)):
        text = by_command(tmp_path, *earlier).text
        results += [by_update(tmp_path, text, *files), by_page(tmp_path, text, *files)]
    for result in results:
        assert result.data.get("show_channel") == expected
        assert "first_channel" not in result.text + result.notes
        assert by_update(tmp_path, result.text, *files).text == result.text


def test_the_command_gives_no_channel_to_type(tmp_path):
    assert "first_channel" not in by_command(tmp_path, *show(4), "-o", tmp_path / "p").notes


def test_an_upload_keeps_show_channel_until_the_channels_are_absolute(tmp_path):
    text = by_command(tmp_path, *show(100)).text
    assert by_upload(tmp_path, text, [string("a", 130, 2)]).data["show_channel"] == 100
    assert by_upload(tmp_path, text, None, []).data["show_channel"] == 100
    universe = {"id": 1, "startChannel": 100, "channelCount": 510, "type": 1}
    to_sacn = by_upload(tmp_path, text, None, [universe])
    assert ("show_channel" in to_sacn.data, addresses(to_sacn)) == (False, [(1, 1, 100)])
    moved = by_upload(tmp_path, text, [string("a", 10, 2)])
    assert ("show_channel" in moved.data, addresses(moved)) == (False, [(50001, 10, 10)])
    assert "Keep Channel Numbers" in moved.notes


@pytest.fixture(params=["update", "page", "upload", "inputs, then upload"])
def refresh(request, tmp_path):
    def refresh(text, first, keep=0, gap=0):
        if request.param in ("update", "page"):
            route = by_update if request.param == "update" else by_page
            return route(tmp_path, text, *show(first, keep=keep, gap=gap))
        if request.param != "upload":
            text = by_upload(tmp_path, text, None, []).text
        return by_upload(tmp_path, text, [string("a", first + gap, 2)])

    return refresh


@pytest.mark.parametrize(("universe", "spans"), [(1, None), (50001, [(4, 6)])])
def test_an_earlier_releases_patch_gains_show_channel_and_loses_the_advice(
    refresh, universe, spans
):
    text = earlier_patch(ddp_segment("a", 2, universe=universe), spans=spans, first=4)
    result = refresh(OLD_ADVICE + text, 4)
    assert (result.data["show_channel"], addresses(result)) == (4, [(universe, 1, 1)])
    assert "first_channel" not in result.text


def test_the_advice_goes_even_if_nothing_else_changes(refresh):
    text = refresh(earlier_patch(ddp_segment("a", 2)), 1).text
    assert refresh(OLD_ADVICE + text, 1).text == text


@pytest.mark.parametrize(("typed", "fits"), [(4, True), (7, False)])
def test_a_first_channel_that_does_not_fit_is_to_be_removed(refresh, tmp_path, typed, fits):
    standalone = f"standalone: {{play: a.fseq, first_channel: {typed}}}\n"
    for result in (
        refresh(by_command(tmp_path, *show(4)).text + standalone, 4),
        by_page(tmp_path, standalone + PLAIN_PATCH, *show(4)),
    ):
        assert ("remove standalone.first_channel" in result.notes) != fits


@pytest.mark.parametrize(("first", "keep", "sent_as"), [(1, 0, 1), (700, 0, 1), (700, 1, 700)])
def test_the_universes_of_a_first_release_patch_stay(refresh, first, keep, sent_as):
    text = earlier_patch(ddp_segment("a", 2, ddp_channel=sent_as))
    for gap, universe, channel in ((0, 1, 1), (0, 1, 1), (600, 2, 89)):
        text = (result := refresh(text, first, keep, gap)).text
        assert addresses(result) == [(universe, channel, sent_as + gap)]


def test_an_upload_of_another_layout_does_not_guess_the_controllers_start(tmp_path):
    text = earlier_patch(ddp_segment("a", 2))
    result = by_upload(tmp_path, text, [string("new", 1, 1), string("a", 4, 2)])
    assert ("show_channel" in result.data, addresses(result)) == (False, [(1, 1, 1), (1, 4, 4)])


def test_strings_that_moved_apart_do_not_show_the_controllers_start(tmp_path):
    text = earlier_patch(ddp_segment("a", 2), ddp_segment("b", 2, 7))
    result = by_upload(tmp_path, text, [string("a", 4, 2), string("b", 31, 2)])
    assert ("show_channel" in result.data, addresses(result)) == (False, [(1, 4, 4), (1, 31, 31)])


def test_a_controller_that_changes_to_ddp_leaves_its_universes(tmp_path):
    text = by_command(tmp_path, *show(1, "E131")).text
    assert addresses(by_update(tmp_path, text, *show(1))) == [(50001, 1, 1)]


def test_a_universe_that_moves_with_no_record_to_tell_why_is_named(tmp_path):
    result = by_update(tmp_path, earlier_patch(ddp_segment("a", 2, universe=7)), *show(1))
    assert "'a' moves from universe 7 to universe 1" in result.notes
