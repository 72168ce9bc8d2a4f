import json
import random
import re

import pytest
import yaml

from bridge.editing.uploading import apply_upload
from bridge.patch.load import load_plan
from bridge.pi.host import Host
from tests.support.process import cli
from tests.support.shows import controller, model, network, write_show

BEFORE = [model("a"), model("b", ">a:1"), model("c", 301, 3), model("d", 601, 4)]
AFTER = [
    model("b", nodes=20),
    model("new", ">b:1"),
    model("e", 901, 2),
    model("d", 611, 4),
    model("f", 991, 9),
]


@pytest.fixture
def patch(tmp_path):
    cli("import", "xlights", write_show(tmp_path, BEFORE), "-o", tmp_path / "patch.yaml")
    return tmp_path / "patch.yaml"


def update(patch, models):
    return cli("import", "xlights", write_show(patch.parent, models), "--update", patch)


def segments(patch):
    return [[(s.name, len(s.sources)) for s in chain.segments] for chain in load_plan(patch).chains]


def test_segments_are_refreshed_and_outputs_limits_and_comments_kept(patch):
    text = patch.read_text()
    for old, new in (
        ("name: port 1", "name: roof  # over the door\n    max_current_ma: 900"),
        ("{driver: virtual}", "{driver: spi}"),
        ("      - {name: a", "      # about a\n      - {name: a"),
        ("      - {name: b", "      # about b\n      - {name: b, balance: [1, 0.9, 0.8]"),
        ("31}\n  - name: port 3", "31}  # b's own\n\n  # about port 3\n  - name: port 3"),
    ):
        assert old in text
        text = text.replace(old, new, 1)
    patch.write_text(text + "# the end\nname: '#1 house'\n")
    old = patch.read_text()
    assert update(patch, AFTER).exit_code == 0
    assert segments(patch) == [[("b", 20), ("new", 10)], [("e", 10)], [("d", 10)], [("f", 10)]]
    roof, new = load_plan(patch).chains[0], patch.read_text()
    assert (roof.name, roof.settings.max_current_ma, roof.settings.output.driver) == (
        "roof",
        900,
        "spi",
    )
    assert roof.segments[0].settings.balance == (1, 0.9, 0.8)
    for remark in (
        "over the door",
        "about a",
        "about b\n      - {name: b",
        "b's own",
        "about port 3",
        "the end",
    ):
        assert f"# {remark}" in new
    assert "#   - name: port 3" in new
    assert patch.with_name("patch.yaml.bak").read_text() == old


def test_an_unchanged_show_changes_nothing(patch):
    old = patch.read_text()
    assert "up to date" in update(patch, BEFORE).stderr
    assert patch.read_text() == old


@pytest.mark.parametrize("ending", ["\n", ""])
def test_a_patch_that_an_editor_has_reformatted_is_updated(patch, ending):
    patch.write_text(yaml.safe_dump(yaml.safe_load(patch.read_text())).rstrip() + ending)
    assert update(patch, AFTER).exit_code == 0
    assert segments(patch) == [[("b", 20), ("new", 10)], [("e", 10)], [("d", 10)], [("f", 10)]]


def test_the_choice_of_ports_is_remembered(patch):
    cli(
        "import",
        "xlights",
        patch.parent,
        "-o",
        patch,
        "--force",
        "--ports",
        "1,2",
        "--board",
        "pi4",
    )
    update(patch, AFTER)
    assert [chain.settings.output.driver for chain in load_plan(patch).chains] == ["spi", "ws281x"]


def test_a_failed_update_leaves_the_patch_alone(patch):
    old = patch.read_text().replace("xlights_port: 1", "xlights_port: 1\n    max_current_ma: 25")
    patch.write_text(old)
    result = update(patch, AFTER)
    assert (result.exit_code, patch.read_text()) == (2, old)
    assert "Nothing was written" in result.stderr


def change(patch, *pairs):
    text = patch.read_text()
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    patch.write_text(text)


def forget(patch):
    """Make it a patch of the first release."""
    patch.write_text(re.sub(r"(?m)^x-xlights-last.*\n", "", patch.read_text()))


def fresh(patch, models, *options, networks=None):
    show = write_show(patch.parent, models, networks)
    assert cli("import", "xlights", show, "-o", patch, "--force", *options).exit_code == 0


def by_port(patch):
    return {chain.settings.xlights_port: chain for chain in load_plan(patch).chains}


@pytest.mark.parametrize("remembers", [True, False])
@pytest.mark.parametrize("models", [BEFORE, AFTER], ids=["same", "changed"])
def test_a_segment_and_a_skip_of_the_users_own_stay(patch, remembers, models):
    own = "31}\n      - {name: extra, pixels: 5, universe: 7}\n  - name: port 3"
    change(patch, "{name: b,", "{name: b, skip: 20,", "31}\n  - name: port 3", own)
    if not remembers:
        forget(patch)
    for _ in range(2):
        assert update(patch, models).exit_code == 0
        names = [name for name, _ in segments(patch)[0]]
        assert names[names.index("b") + 1] == "extra"
        assert by_port(patch)[1].segments[names.index("b")].settings.skip == 20


def test_each_side_keeps_its_own_changes_and_a_clash_loses_nothing(patch):
    fresh(patch, [model("a", wiring={"Brightness": 50, "gamma": 2, "Reverse": 1})])
    change(patch, "name: a,", "name: mine,", "50%", "40%", "gamma: 2.0", "gamma: 3")
    update(patch, [model("a", wiring={"Brightness": 50, "gamma": 2.5})])
    change(patch, "name: mine, pixels: 10", "name: a, pixels: 12")
    result = update(patch, [model("a", 4, nodes=15, wiring={"Brightness": 50, "gamma": 2.8})])
    [a] = (segment.settings for segment in by_port(patch)[1].segments)
    assert (a.brightness, a.gamma, a.reverse, a.pixels, a.channel) == (0.4, 3, False, 15, 4)
    assert "# Before xLights changed it: {pixels: 12}" in patch.read_text()
    assert "'a' keeps the patch's gamma" in result.stderr


def test_a_model_takes_the_users_keys_to_another_port_or_leaves_them_in_a_comment(patch):
    change(patch, "{name: a,", "{name: a, columns: 5,", "{name: b,", "{name: b, columns: 2,")
    result = update(patch, [model("z"), model("a", 901, 3), *BEFORE[2:]])
    assert [s.settings.columns for s in by_port(patch)[3].segments] == [None, 5]
    assert re.search("# .*name: b, columns: 2", patch.read_text())
    assert "'a' is added to port 3" in result.stderr


@pytest.mark.parametrize("style", ["as written", "dumped", "on one line", "with an alias"])
def test_a_port_that_empties_and_returns_has_all_that_it_had(patch, style):
    fresh(patch, BEFORE, "--hat", "dpipixels-24")
    own = "name: tree  # by the gate\n\n    # measured\n    max_current_ma: 900"
    change(patch, "name: port 3", own, "{name: c,", "{name: c, skip: 2,", "port: 3}", "port: 9}")
    if style == "with an alias":
        change(patch, "chains:", "x-soft: &soft {gamma: 2}\nchains:", "# measured", "<<: *soft")
    elif style != "as written":
        data, flow = yaml.safe_load(patch.read_text()), style == "on one line"
        patch.write_text(yaml.safe_dump(data, default_flow_style=flow))
    before = by_port(patch)[3].settings
    assert update(patch, [*BEFORE[:2], BEFORE[3], model("new", 901, 25)]).exit_code == 0
    assert list(by_port(patch)) == [1, 4, 25]
    assert "port 3 has models again" in update(patch, BEFORE).stderr
    assert by_port(patch)[3].settings == before
    assert ("# by the gate" in patch.read_text()) == (style in ("as written", "with an alias"))


def test_an_emptied_ports_output_is_used_last_and_it_may_return_to_another(patch):
    fresh(patch, BEFORE, "--board", "pi4")
    pins = {port: chain.settings.output for port, chain in by_port(patch).items()}
    change(patch, "name: port 4", "name: port 4\n    max_current_ma: 900")
    assert update(patch, [*BEFORE[:3], model("d", 601, 5)]).exit_code == 0
    heir = by_port(patch)[5].settings
    assert (heir.output, heir.max_current_ma) == (pins[4], 900)
    result = update(patch, [*BEFORE[:2], model("d", 601, 5), model("e", 901, 4)])
    back = by_port(patch)[4].settings
    assert (back.output, back.max_current_ma) == (pins[3], 900)
    assert "port 4 is back, but on GPIO 18" in result.stderr
    fresh(patch, [model("a"), model("b", 31, 2)], "--board", "pi4")
    update(patch, [model("a"), model("b", 31, 3)])
    assert by_port(patch)[3].settings.output.gpio == 13


@pytest.mark.parametrize(
    ("options", "chip", "order"),
    [(["--chip", "ws2812b"], "ws2812b", "GRB"), ([], "sk6812-mini-e", "RGB")],
)
def test_a_new_port_is_like_the_others_and_is_told_of(patch, options, chip, order):
    fresh(patch, [model("a")], "--board", "pi4", *options)
    result = update(patch, [model("a"), model("b", 31, 2)])
    assert (by_port(patch)[2].chip.name, by_port(patch)[2].segments[0].order) == (chip, order)
    assert f"'port 2' is a new chain of {chip} on GPIO 18" in result.stderr
    assert "'port 2' has no current limit" in result.stderr
    assert "up to date" in update(patch, [model("a"), model("b", 31, 2)]).stderr


def test_an_update_does_not_change_the_colours_of_a_first_release_patch(patch):
    fresh(patch, [model()], "--chip", "sk6812-mini-e")
    forget(patch)
    write_show(patch.parent, [model()], [controller("pi", network(), FullxLightsControl="TRUE")])
    for _ in range(2):
        assert cli("import", "xlights", patch.parent, "--update", patch).exit_code == 0
        assert by_port(patch)[1].segments[0].order == "GRB"


@pytest.mark.parametrize("damage", ["", "x", "[1]", "eNqrVirILyopVrKKNqytBQAc8QRX"])
def test_a_damaged_memory_is_done_without(patch, damage):
    patch.write_text(re.sub(r"(?m)^(x-xlights-last:).*", rf"\1 {damage}", patch.read_text()))
    assert update(patch, AFTER).exit_code == 0
    assert segments(patch)[0] == [("b", 20), ("new", 10)]


@pytest.mark.parametrize("seed", range(8))
def test_any_run_of_updates_ends_as_a_fresh_import_does(patch, seed):
    def settings(path):
        return {n: [s.settings for s in chain.segments] for n, chain in by_port(path).items()}

    rng, other = random.Random(seed), patch.with_name("fresh.yaml")
    for _ in range(5):
        models = [
            model(name, 1 + 99 * place, rng.randint(1, 4), rng.randint(1, 2), wiring)
            for place, name in enumerate(rng.sample("abcdefg", rng.randint(1, 6)))
            for wiring in [rng.choice([{}, {"Reverse": 1}, {"endNullNodes": 2}, {"gamma": 2}])]
        ]
        assert update(patch, models).exit_code == 0
        fresh(other, models)
        assert settings(patch) == settings(other)
        assert "up to date" in update(patch, models).stderr


@pytest.mark.parametrize(("ddp", "count"), [("true", 1), ("false", 2)])
def test_an_upload_says_which_notes_last_only_until_its_inputs_come(tmp_path, ddp, count):
    string = {"description": "a", "startChannel": 0, "pixelCount": 10}
    ports = [{"portNumber": 0, "virtualStrings": [string]}]
    outputs = json.dumps({"channelOutputs": [{"outputs": ports}]})
    universe = {"id": 1, "startChannel": 1, "channelCount": 510, "type": 1}
    inputs = json.dumps({"channelInputs": [{"universes": [universe]}]})
    request = {"on_disk": f"version: 1\ninputs: {{ddp: {ddp}}}\nchains: []\n", "outputs": outputs}

    alone = apply_upload(request, Host(tmp_path))
    both = apply_upload(request | {"inputs": inputs}, Host(tmp_path))
    assert len(alone["notes_until_inputs"]) == count
    assert alone["notes_until_inputs"] == [n for n in alone["notes"] if n not in both["notes"]]
    assert both["notes_until_inputs"] == []
    again = apply_upload({"on_disk": both["text"], "outputs": outputs}, Host(tmp_path))
    assert (again["text"], again["notes_until_inputs"]) == (both["text"], [])

    no_sacn = {"on_disk": "version: 1\ninputs: {sacn: false}\nchains: []\n", "inputs": inputs}
    answer = apply_upload(request | no_sacn, Host(tmp_path))
    assert "inputs.sacn is off" in answer["notes"][-1]
    assert answer["notes_until_inputs"] == []
