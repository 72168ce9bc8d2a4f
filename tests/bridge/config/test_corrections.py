"""A guess at a typing slip is reported only if its correction removes a problem."""

import pytest

from bridge.config.corrections import explain
from bridge.config.problems import PatchError, Problem, ProblemCode
from bridge.patch.load import plan_from_text

CHAIN = "  - name: c{0}\n    chip: ws2811\n    output: virtual\n    pixels: 3\n    universe: {0}\n"
THREE = "chains:\n" + "".join(CHAIN.format(n) for n in (1, 2, 3))
TEMPLATE = "x-t: &t {chip: ws2811, output: virtual, pixels: 3}\nchains:\n"
DASH, SPACE, YAML = "a '- ' is missing", "a space is missing", "not valid YAML"


def problems(text):
    with pytest.raises(PatchError) as refusal:
        plan_from_text(text)
    return refusal.value.problems


def assert_reported(text, *expected):
    found = problems(text)
    assert [problem.line for problem in found] == [line for line, _ in expected]
    assert all(words in each.message for each, (_, words) in zip(found, expected, strict=True))


@pytest.mark.parametrize("first", ["- <<: *t", '- "<<": *t', "-\n    <<: *t", "- ? <<\n    : *t"])
def test_a_sound_item_is_not_blamed_for_a_later_error(first):
    text = f"{TEMPLATE}  {first}\n    universe: 1\nname: stage: left\n"
    assert_reported(text, (text.count("\n"), YAML))


@pytest.mark.parametrize(
    "note", ["|\n  chains:\n    pixels: 3", "|\n  pixels:3", "a,pixels:3", "a \xa0b"]
)
@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("universe: 3", "universe: 3\n    pixels: 3", 17, "duplicate key"),
        ("name: c3", "name: c: 3", 12, YAML),
    ],
)
def test_text_that_looks_like_a_slip_is_not_blamed(note, old, new, line, words):
    assert_reported(f"{THREE.replace(old, new)}x-note: {note}\n", (line, words))


def test_a_wrong_guess_is_not_reported_beside_a_right_one():
    text = THREE.replace("universe: 2", "universe:2") + "x-note: a,pixels:3\n"
    assert_reported(text, (11, SPACE))


def test_a_correction_that_only_rewords_the_error_is_not_reported():
    assert_reported(THREE.replace("universe: 2", "universe: \u201cx\u201d"), (11, "not a number"))


def test_a_correction_that_hides_the_error_behind_a_new_one_is_not_reported():
    text = THREE.replace("universe: 2", "universe: x") + "x-note: a,pixels:3\n"
    assert_reported(text, (11, "not a number"))


def test_two_duplicate_keys_are_not_taken_for_a_chain():
    text = THREE + "    pixels: 4\n    universe: 4\n"
    assert_reported(text, (17, "duplicate key"), (18, "duplicate key"))


@pytest.mark.parametrize("indent", ["    ", "  "])
def test_every_missing_dash_is_reported(indent):
    assert_reported(THREE.replace("  - ", indent), (2, DASH), (7, DASH), (12, DASH))


def test_a_missing_dash_before_a_merge_key_is_found():
    text = f"{TEMPLATE}  - <<: *t\n    universe: 1\n    <<: *t\n    universe: 2\n"
    assert_reported(text, (5, DASH))


def test_a_missing_dash_does_not_hide_other_errors():
    text = THREE.replace("- name: c2", "  name: c2").replace("universe: 3", "universe: x")
    assert_reported(text, (7, DASH), (16, "not a number"))


def test_a_slip_is_reported_with_a_later_syntax_error():
    text = THREE.replace("universe: 1", "universe:1").replace("name: c3", "name: c: 3")
    assert_reported(text, (6, SPACE), (12, YAML))


def test_a_slip_on_every_line_is_reported_on_every_line():
    found = problems(THREE.replace(": ", ":"))
    assert [(each.line, each.code) for each in found] == [
        (line, ProblemCode.SYNTAX) for line in range(2, 17)
    ]


def test_a_guess_that_only_undoes_the_harm_of_another_is_not_reported():
    real, harm = Problem(9, "", "real"), Problem(2, "", "harm")

    def problems_of(text):
        return [harm, real] if text == "pixels:1\nfps: 1" else [real]

    assert explain("pixels:1\nfps:1", [real], problems_of) == [real]
