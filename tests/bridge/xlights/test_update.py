import pytest
import yaml

from bridge.patch.load import load_plan
from tests.support.process import cli
from tests.support.shows import model, write_show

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
        ("510}\n  - name: port 3", "510}  # b's own\n\n  # about port 3\n  - name: port 3"),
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
