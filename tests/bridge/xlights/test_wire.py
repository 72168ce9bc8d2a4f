"""An imported port puts the same bytes on the wire as an FPP controller does."""

import random

import pytest

from bridge.patch.load import plan_from_text
from tests.bridge.xlights.routes import (
    by_command,
    by_page,
    by_update,
    by_upload,
    ddp_segment,
    earlier_patch,
    read_back,
    string,
)
from tests.support.patches import chain, plan
from tests.support.shows import controller, model, network
from tests.support.stage import Stage

DDP = [controller("pi", network(1, 250, "DDP"))]
STRING_TYPES = {1: "Node Single Color", 3: "RGB Nodes", 4: "RGBW Nodes"}
EAVE = string("Eave", 4, 2)


def relays(count, start=1, name="Relays", **settings):
    return string(name, start, count, colorOrder="W", **settings)


def as_model(each):
    wiring = {key: each[key] for key in ("groupCount", "nullNodes", "brightness", "gamma")}
    wiring |= {"Reverse": each["reverse"], "ZigZag": each["zigZag"]}
    wiring |= {"endNullNodes": each["endNulls"]}
    if (order := each["colorOrder"]) != "W":
        wiring["colorOrder"] = order
    nodes = each["pixelCount"] // max(1, each["groupCount"])
    start, kind = each["startChannel"] + 1, STRING_TYPES[len(order)]
    return model(each["description"], start, 1, nodes, wiring, StringType=kind)


def wire(result):
    """Return the first chain's bytes, when each channel's level is its number."""
    stage = Stage(plan_from_text(result.text))
    stage.ddp(0, range(1, 251))
    stage.wait(0.1)
    return list(stage.shown())


def expected_wire(strings):
    channels = []
    for each in strings:
        order, group, run = each["colorOrder"], max(1, each["groupCount"]), each["zigZag"]
        nodes = [led // group for led in range(each["pixelCount"])]
        for start in range(run, len(nodes) - run + 1, 2 * run) if run else ():
            nodes[start : start + run] = reversed(nodes[start : start + run])
        channels += [0] * len(order) * each["nullNodes"]
        for node in nodes[:: -1 if each["reverse"] else 1]:
            first = each["startChannel"] + 1 + node * len(order)
            channels += [first] if order == "W" else [first + "RGBW".index(c) for c in order]
        channels += [0] * len(order) * each["endNulls"]
    return channels


@pytest.fixture(params=["command", "update", "page", "upload"])
def imported(request, tmp_path):
    def imported(*strings, chip="ws2811"):
        models = list(map(as_model, strings))
        if request.param == "command":
            return by_command(tmp_path, models, DDP, "--chip", chip)
        if request.param == "page":
            return by_page(tmp_path, "", models, DDP, chip=chip)
        before = by_command(tmp_path, [model("old")], DDP, "--chip", chip).text
        if request.param == "update":
            return by_update(tmp_path, before, models, DDP)
        return by_upload(tmp_path, before, list(strings))

    return imported


@pytest.mark.parametrize(
    ("strings", "expected"),
    [
        ([relays(3), EAVE], [*range(1, 10)]),
        ([relays(4)], [1, 2, 3, 4, 0, 0]),
        ([relays(5)], [1, 2, 3, 4, 5, 0]),
        ([relays(4), string("Eave", 5, 2)], [*range(1, 11), 0, 0]),
        ([relays(1), string("Eave", 2, 2, colorOrder="GRB")], [1, 3, 2, 4, 6, 5, 7, 0, 0]),
        ([relays(2, endNulls=1), string("Eave", 10, 1)], [1, 2, 0, 10, 11, 12]),
        ([relays(2, nullNodes=4), EAVE], [0, 0, 0, 0, 1, 2, *range(4, 10)]),
        ([relays(1, n, f"r{n}") for n in (1, 2, 3)] + [EAVE], [*range(1, 10)]),
        ([string("Eave", 1, 1, endNulls=1), relays(3, 7)], [1, 2, 3, 0, 0, 0, 7, 8, 9]),
        ([relays(7, reverse=1)], [7, 6, 5, 4, 3, 2, 1, 0, 0]),
        ([relays(8, zigZag=3)], [1, 2, 3, 6, 5, 4, 7, 8, 0]),
        ([relays(6, groupCount=3)], [1, 1, 1, 2, 2, 2]),
        ([relays(12, groupCount=6, reverse=1)], [2] * 6 + [1] * 6),
        ([relays(2, 249)], [249, 250, 0]),
        ([relays(1, 100, brightness=50), relays(2, 101, "b")], [50, 101, 102]),
    ],
)
def test_a_one_channel_node_is_one_byte(imported, tmp_path, strings, expected):
    result = imported(*strings)
    assert wire(result) == expected
    assert "dark" not in result.notes
    assert read_back(tmp_path, result.text) == strings
    assert by_upload(tmp_path, result.text, strings).text == result.text


@pytest.mark.parametrize(
    ("chip", "expected"),
    [
        ("ws2812b", [1, 2, 3, 4, 5, 0]),
        ("skc6812-wwa", [1, 2, 3, 4, 5, 0]),
        ("sk6812-rgbw", [1, 2, 3, 4, 5, 0, 0, 0]),
    ],
)
def test_the_chips_colour_order_does_not_move_one_channel_nodes(imported, chip, expected):
    assert wire(imported(relays(5), chip=chip)) == expected


@pytest.mark.parametrize("settings", [{}, {"reverse": 1}, {"groupCount": 6}])
def test_a_long_one_channel_string_is_one_segment(imported, settings):
    [segment] = imported(relays(240, **settings)).segments
    assert (segment["name"], segment["pixels"]) == ("Relays", 80)


def test_a_byte_that_no_segment_can_reach_is_dark_and_moves_nothing(imported):
    result = imported(relays(2), relays(4, 50, "Far"), string("Eave", 60, 1))
    assert wire(result) == [1, 2, 0, 51, 52, 53, 60, 61, 62]
    assert "'Far' has channels that stay dark" in result.notes
    assert "'Relays' has channels" not in result.notes


def test_a_chains_colour_order_does_not_move_uploaded_one_channel_nodes(tmp_path):
    text = earlier_patch(ddp_segment("old", 1), spans=[(1, 3)])
    text = text.replace("chip: ws2811", "chip: ws2811\n  order: BGR")
    assert wire(by_upload(tmp_path, text, [relays(3)])) == [1, 2, 3]


def test_strings_with_one_name_keep_the_dark_chip_between_them(tmp_path):
    result = by_upload(tmp_path, "chains: []\n", [relays(3, endNulls=3), relays(3, 4)])
    assert wire(result) == [1, 2, 3, 0, 0, 0, 4, 5, 6]


def test_converted_pixels_cannot_start_inside_a_chip(imported):
    strings = relays(1), string("Wash", 2, 1, colorOrder="RGBW"), relays(2, 6, "Last")
    result = imported(*strings)
    assert wire(result) == [1, 0, 0, 0, 6, 7]
    assert "'Wash' is not imported: it starts part of the way" in result.notes


def test_pixels_that_start_inside_a_chip_are_named(imported):
    assert "'Eave' starts part of the way" in imported(relays(2), EAVE).notes
    assert "starts part of the way" not in imported(relays(3), EAVE).notes


def test_models_in_one_chip_share_a_gamma_and_are_told(imported):
    result = imported(relays(1), relays(2, 2, "b", gamma="2.2"))
    assert (wire(result), "'b' takes the gamma" in result.notes) == ([1, 2, 3], True)


def test_a_one_channel_model_that_is_left_out_takes_a_byte_a_node(imported):
    assert wire(imported(relays(3, gamma="99"), EAVE)) == [0, 0, 0, *range(4, 10)]


def test_a_part_of_a_chip_reads_no_channel_past_the_models_own(tmp_path):
    """xLights sizes a controller to its models, and sends its universes after the ports."""
    for count, nulls in ((1, 0), (4, 0), (5, 0), (4, 1)):
        text = by_upload(tmp_path, "chains: []\n", [relays(count, 10, nullNodes=nulls)]).text
        universe = {"id": 7, "startChannel": 10, "channelCount": count, "type": 1}
        stage = Stage(plan_from_text(by_upload(tmp_path, text, None, [universe]).text))
        sent = bytes(range(1, count + 1))
        assert stage.play(sent, first=7).strip(b"\0") == sent


@pytest.mark.parametrize("seed", range(40))
def test_no_byte_is_ever_another_channels(tmp_path, seed):
    rng, strings, start = random.Random(seed), [], 1
    chip, orders = rng.choice([("ws2811", ["RGB", "BGR"]), ("sk6812-rgbw", ["GRBW"])])
    for name in "abcd":
        order, nodes = rng.choice(["W", "W", *orders]), rng.randint(1, 7)
        group = rng.choice([0, 0, 2, 3])
        settings = {"reverse": rng.randint(0, 1), "zigZag": rng.choice([0, 2, 3, 4])}
        settings |= {"nullNodes": rng.choice([0, 0, 1]), "endNulls": rng.choice([0, 0, 2])}
        count = nodes * max(1, group)
        strings.append(string(name, start, count, colorOrder=order, groupCount=group, **settings))
        start += nodes * len(order) + rng.choice([0, 0, 5])
    result = by_command(tmp_path, map(as_model, strings), DDP, "--chip", f"1={chip}")
    shown, expected = ([*each, *[0] * 500][:500] for each in (wire(result), expected_wire(strings)))
    assert all(got in (wanted, 0) for got, wanted in zip(shown, expected, strict=True))
    assert (shown != expected) == ("stay dark" in result.notes)
    assert read_back(tmp_path, result.text) == strings


@pytest.mark.parametrize("spans", [None, [(1, 3), (4, 6)]], ids=["no record", "record"])
def test_an_earlier_releases_one_channel_segment_is_corrected(tmp_path, spans):
    old = ddp_segment("Relays", 3, input="dimmer", skip=1), ddp_segment("Eave", 2, 4)
    text, strings = earlier_patch(*old, spans=spans), [relays(2, nullNodes=1), EAVE]
    for result in (
        by_update(tmp_path, text, map(as_model, strings), DDP),
        by_upload(tmp_path, text, strings),
    ):
        assert wire(result) == [0, 1, 2, *range(4, 10)]


def test_with_no_port_a_one_channel_node_lights_a_pixel(tmp_path):
    models = model("a", 1, None, 1, StringType="Node Single Color"), model("b", 2, None, 1)
    assert wire(by_command(tmp_path, models, DDP)) == [1, 1, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("count", "settings", "pixels"),
    [
        (5, {"zigZag": 3}, [1, 2, 3, 4, 5]),
        (6, {"zigZag": 3}, [1, 2, 3, 6, 5, 4]),
        (8, {"zigZag": 3}, [1, 2, 3, 6, 5, 4, 7, 8]),
        (11, {"zigZag": 3}, [1, 2, 3, 6, 5, 4, 7, 8, 9, 10, 11]),
        (11, {"zigZag": 3, "reverse": 1}, [11, 10, 9, 8, 7, 4, 5, 6, 3, 2, 1]),
        (8, {"zigZag": 5, "groupCount": 2}, [1, 1, 2, 2, 3, 3, 4, 4]),
        (8, {"zigZag": 5, "groupCount": 2, "reverse": 1}, [4, 4, 3, 3, 2, 2, 1, 1]),
    ],
)
def test_a_zigzag_reverses_only_whole_runs(imported, tmp_path, count, settings, pixels):
    strings = [string("Net", 1, count, **settings)]
    result = imported(*strings)
    assert wire(result)[2::3] == [3 * pixel for pixel in pixels]
    assert read_back(tmp_path, result.text) == strings


@pytest.mark.parametrize("spans", [None, [(1, 15)]], ids=["no record", "record"])
def test_an_earlier_releases_zigzag_is_corrected_by_an_update(tmp_path, spans):
    text = earlier_patch(ddp_segment("Net", 5, zigzag=3), spans=spans)
    result = by_update(tmp_path, text, [model("Net", nodes=5, wiring={"ZigZag": 3})], DDP)
    assert wire(result)[2::3] == [3, 6, 9, 12, 15]
    assert "Before xLights" not in result.text


def test_a_zigzag_of_the_users_own_keeps_its_meaning(tmp_path):
    text = earlier_patch(ddp_segment("Net", 6, zigzag=3), spans=[(1, 18)])
    text = text.replace("zigzag: 3", "zigzag: 4")
    result = by_update(tmp_path, text, [model("Net", nodes=6, wiring={"ZigZag": 4})], DDP)
    assert wire(result)[2::3] == [3, 6, 9, 12, 18, 15]


@pytest.mark.parametrize(("whole", "last"), [(False, [5, 4]), (True, [4, 5])])
def test_a_patch_chooses_whether_a_short_run_is_reversed(whole, last):
    keys = {"zigzag_whole_runs": True} if whole else {}
    stage = Stage(plan(chain(pixels=5, zigzag=3, input="dimmer", **keys)))
    assert list(stage.play(range(1, 6))[::3]) == [1, 2, 3, *last]
