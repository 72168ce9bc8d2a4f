"""Each problem has the code of its kind."""

import pytest

from bridge.config.problems import PatchError
from bridge.patch.load import load_plan
from tests.support.patches import chain, patch_text

PLAIN = patch_text(chain())
DPI = {"driver": "dpi"}


def with_keys(**keys):
    return patch_text(chain(**keys))


CASES = {
    "unreadable_file": [None, b"\x81\x8d"],
    "syntax": ["a: b: c", "a:\n\tb: c", "a: *b", "a: \x01", "a: 1\n---\nb: 1", "a: [[b]: : ]]"],
    "duplicate_key": [f"{PLAIN}name: a\nname: b"],
    "unknown_key": [with_keys(pixles=1)],
    "missing_key": [
        "",
        f"{PLAIN}name:",
        with_keys(chip=None),
        with_keys(pixels=None),
        with_keys(universe=None),
        with_keys(output={"gpio": 18}),
        with_keys(output=DPI),
        with_keys(output=DPI | {"port": 1}),
        with_keys(on_loss={"action": "colour"}),
    ],
    "wrong_type": ["words", "chains: 3", "chains: [3]", "<<: 3", with_keys(pixels=[1])],
    "invalid_value": [
        "chains: []",
        with_keys(pixels=0),
        with_keys(chip="nope"),
        with_keys(supply="nope"),
        with_keys(cct_range=[2700]),
    ],
    "conflict": [
        patch_text(chain(name="a"), chain(name="a")),
        patch_text(chain(output="spi"), chain(output="spi")),
        patch_text(chain(), inputs={"sacn": {"port": 4048}}),
        patch_text(chain(), chips={"ws2811": {}}),
        with_keys(order="GRBW"),
        with_keys(channel=511),
        with_keys(pixels=100, max_current_ma=1),
    ],
    "over_limit": [
        "#" * (2 << 20),
        "a: " + "[" * 30 + "]" * 30,
        "a: " + "[" * 100_000,
        patch_text(*[chain()] * 513),
        with_keys(pixels=60_000, skip=60_000),
        with_keys(pixels=3000, universe_size=3),
        with_keys(pixels=200, universe=63999),
    ],
    "unsupported": [
        f"{PLAIN}version: 2",
        with_keys(output={"driver": "ws281x", "gpio": 4}),
        with_keys(pixels=1000, fps=500),
    ],
}


@pytest.mark.parametrize(
    ("code", "content"),
    [pytest.param(code, case, id=code) for code, cases in CASES.items() for case in cases],
)
def test_a_problem_has_the_code_of_its_kind(tmp_path, code, content):
    if content is not None:
        (tmp_path / "p").write_bytes(content.encode() if isinstance(content, str) else content)
    with pytest.raises(PatchError) as refusal:
        load_plan(tmp_path / "p")
    assert {problem.code for problem in refusal.value.problems} == {code}
