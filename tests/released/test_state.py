"""Today's bridge, started on a copy of each release's state folder."""

import json

import pytest

from tests.released import kept
from tests.released.outside import BROKEN, PATIENCE, Checkout, releases_with
from tests.support.process import wait_for

pytestmark = pytest.mark.xdist_group("released-state")


@pytest.fixture(scope="module", params=releases_with("state.json"), ids=lambda each: each.name)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def then(release):
    return json.loads((release / "state.json").read_text())


@pytest.fixture(scope="module", params=["file", "last_good"])
def source(request):
    return request.param


@pytest.fixture(scope="module")
def bridge(release, source, tmp_path_factory):
    """Runs on the release's patch file, or on a broken one."""
    patch = (release / "state/last-good.yaml").read_text() if source == "file" else BROKEN
    with kept.start_on_copy(Checkout(), release, tmp_path_factory.mktemp("kept"), patch) as client:
        yield client


def test_it_runs_the_file_or_else_the_last_good_patch(bridge, source, then):
    status = bridge.status_when(lambda status: status["healthy"])
    assert (status["patch_source"], status["name"]) == (source, then["name"])


def test_it_starts_at_the_kept_master_level(bridge, then):
    assert bridge.status()["master_level"] == then["master_level"]


def test_it_lists_and_returns_the_versions(bridge, release, then):
    assert kept.versions(bridge) == then["versions"]
    for version in then["versions"]:
        answer = bridge.do(f"GET /api/patch/versions/{version['number']}")
        assert answer.body == (release / f"state/history/{version['number']}.yaml").read_bytes()
        assert answer.headers["ETag"] == version["etag"]


def test_it_lists_and_returns_the_sequences(bridge, release, then):
    listed = {each["name"]: each for each in bridge.do("GET /api/sequences").json()["sequences"]}
    assert listed.keys() == then["sequences"].keys()
    for name, old in then["sequences"].items():
        assert {key: listed[name][key] for key in old} == old
        body = bridge.do(f"GET /api/sequences/{name}").body
        assert body == (release / "state/sequences" / name).read_bytes()


def test_it_plays_the_scene_and_the_recording_as_the_same_wire_bytes(bridge, then):
    for name, wanted in then["wire"].items():
        pictures = kept.play(bridge, name)

        def has_played(pictures=pictures, wanted=wanted):
            """A busy machine skips frames, so any one pass of the loop will do."""
            shown = pictures()
            assert set(shown) <= set(wanted)
            return " ".join(wanted) in " ".join(shown)

        wait_for(has_played, PATIENCE)
