"""The files that a patch from the network may name."""

import pytest

from bridge.base.state import StateFolder
from bridge.config.problems import ProblemCode
from bridge.editing.confine import forbidden_paths
from bridge.patch.load import plan_from_text
from tests.support import fseq
from tests.support.live import TOKEN, record
from tests.support.patches import chain, on_loopback, patch_text


def codes(patch, state, *chains, **top):
    plan = plan_from_text(patch_text(*chains, **top), str(patch))
    return [problem.code for problem in forbidden_paths(plan, None, StateFolder(state))]


async def test_a_save_cannot_play_a_file_above_the_state_folder(live, tmp_path):
    fseq.write(tmp_path / "x.fseq", [bytes(3)])
    await live.start(chain())
    for name in ("../x.fseq", "../later.fseq"):
        text = patch_text(chain(), **on_loopback(), standalone={"play": name})
        status, _ = await live.request("PUT", "api/patch", TOKEN, {"If-Match": "*"}, data=text)
        assert status == 422


@pytest.mark.parametrize(
    ("play", "allowed"),
    [
        ("uploaded.fseq", True),
        ("uploaded", True),
        ("not-yet.fseq", True),
        ("both.fseq", False),
        ("beside.fseq", False),
        ("link", False),
        ("loop", True),
        ("../state/a.fseq", False),
    ],
)
def test_the_sequence_that_is_checked_is_the_one_that_would_play(tmp_path, play, allowed):
    patch, state = tmp_path / "etc/bridge/patch.yaml", tmp_path / "state"
    for name in ("uploaded.fseq", "both.fseq"):
        fseq.write(state / "sequences" / name, [bytes(3)])
    for name in ("beside.fseq", "both.fseq"):
        fseq.write(patch.with_name(name), [bytes(3)])
    (state / "sequences/link.fseq").symlink_to(patch.with_name("beside.fseq"))
    (state / "sequences/loop").symlink_to("loop")
    expected = [] if allowed else [ProblemCode.FORBIDDEN_PATH]
    assert codes(patch, state, chain(), standalone={"play": play}) == expected


@pytest.mark.parametrize("name", ["tape", "tape.1"])
def test_a_patch_file_that_is_missing_is_still_not_recorded_to(tmp_path, name):
    recorder = chain(output=record(tmp_path / "tape"))
    assert codes(tmp_path / name, tmp_path, recorder) == [ProblemCode.FORBIDDEN_PATH]


@pytest.mark.parametrize("names", [("tape", "tape.1"), ("tape.1", "tape")])
def test_one_recording_may_not_be_moved_onto_another(tmp_path, names):
    recorders = [chain(output=record(tmp_path / name)) for name in names]
    assert ProblemCode.FORBIDDEN_PATH in codes(tmp_path / "patch.yaml", tmp_path, *recorders)


@pytest.mark.parametrize(("device", "allowed"), [("/dev/spidev0.0", True), ("/dev/null", False)])
def test_an_output_names_only_its_own_kind_of_device(tmp_path, device, allowed):
    spi = chain(output={"driver": "spi", "device": device})
    assert (codes(tmp_path / "patch.yaml", tmp_path, spi) == []) == allowed


@pytest.mark.parametrize(("name", "allowed"), [("state/tape", True), ("tape", False)])
def test_a_recording_must_be_in_the_state_folder(tmp_path, name, allowed):
    recorder = chain(output=record(tmp_path / name))
    assert (codes(tmp_path / "patch.yaml", tmp_path / "state", recorder) == []) == allowed


def test_with_no_state_folder_nothing_may_be_recorded(tmp_path):
    plan = plan_from_text(patch_text(chain(output=record(tmp_path / "tape"))))
    [problem] = forbidden_paths(plan, None, None)
    assert "with no state folder" in problem.message


@pytest.mark.parametrize(("play", "allowed"), [("/media/a.fseq", True), ("/media/b.fseq", False)])
def test_only_the_sequence_that_the_file_already_plays_may_be_elsewhere(tmp_path, play, allowed):
    old, new = (
        plan_from_text(patch_text(chain(), standalone={"play": each}))
        for each in ("/media/a.fseq", play)
    )
    assert (list(forbidden_paths(new, old, StateFolder(tmp_path))) == []) == allowed
