"""The warning that a patch is likely to be too much for its board."""

import pytest

from bridge.patch.cpu import core_share
from tests.support.patches import chain, plan


def on_dpi(board, count=24, pixels=1024, **keys):
    outputs = [{"driver": "dpi", "gpio": 4 + n} for n in range(count)]
    chains = [
        chain(name=f"c{n}", output=output, pixels=pixels, universe=1 + 13 * n, **keys)
        for n, output in enumerate(outputs)
    ]
    return plan(*chains, **{"board": board} if board else {})


def is_warned(patch):
    return any("likely to be too much" in warning for warning in patch.warnings)


HEAVY = {"chip": "sk6812-rgbw", "input": "rgb", "dither": True}


@pytest.mark.parametrize(
    ("board", "keys", "expected"),
    [
        ("pi3", {}, True),
        ("pi3", {"count": 8}, False),
        ("pi3", {"pixels": 300}, False),
        ("pi4", {}, False),
        ("pi4", {"chip": "sk6812-rgbw", "input": "rgb"}, False),
        ("pi3", {"count": 5, "chip": "sk6812-rgbw", "input": "rgb"}, False),
        ("pi4", {"chip": "skc6812-wwa", "input": "rgb"}, False),
        ("pi4", HEAVY, False),
        ("pi4", HEAVY | {"input": "rgb16"}, True),
        ("pi5", HEAVY | {"input": "rgb16"}, False),
        (None, HEAVY, False),
    ],
)
def test_the_boards_and_loads_are_as_the_manual_says(board, keys, expected):
    assert is_warned(on_dpi(board, **keys)) is expected


def test_the_advice_fits_the_patch_and_would_work():
    def advice(board, **keys):
        [warning] = [each for each in on_dpi(board, **keys).warnings if "too much" in each]
        return warning.partition("If that is low, ")[2]

    patch = on_dpi("pi3")
    assert core_share(patch.transfers, patch.board, 25) <= 0.7
    assert advice("pi3") == "have the sender send 25 fps; or use a faster board"
    assert "limit its frames with 'fps'" in advice("pi3", pixels=150, **HEAVY)
    assert not is_warned(on_dpi("pi3", pixels=150, fps=40, **HEAVY))


def test_a_very_short_dithered_chain_is_no_load():
    assert not is_warned(plan(chain(pixels=8, dither=True, output={"driver": "spi"}), board="pi3"))


def test_dither_on_short_chains_counts_the_frames_that_it_adds():
    plain, dithered, capped = (
        core_share((patch := on_dpi("pi4", pixels=50, **keys)).transfers, patch.board)
        for keys in ({}, {"dither": True}, {"dither": True, "fps": 40})
    )
    assert dithered > 2.5 * plain
    assert plain < capped < 1.1 * plain
