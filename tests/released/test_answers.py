"""The routes, control socket, metrics and printed data against each release's answers.

One tour serves every test here. `record.py` makes the records.
"""

import json

import pytest

from tests.released import shapes
from tests.released.outside import Checkout, releases_with
from tests.released.tour import Tour

pytestmark = pytest.mark.xdist_group("released-answers")
TOPICS = [
    pytest.param(topic, cases, id=f"{release.name}/{topic}")
    for release in releases_with("answers.json")
    for topic, cases in json.loads((release / "answers.json").read_text()).items()
]


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    return Tour(Checkout(), tmp_path_factory.mktemp("tour")).take()


def breaks(then, now):
    """Yields a line for each change to one case, but for additions."""
    if now is None:
        yield "it is gone"
        return
    for key, old in then.items():
        new = now.get(key)
        if key == "fields":
            yield from shapes.breaks(old, new or {})
        elif key == "includes":
            yield from (f"{each} is gone" for each in old if each not in new)
        elif old != (new[: len(old)] if key == "columns" else new):
            yield f"{key} was {old!r}, and is {new!r}"


@pytest.mark.parametrize(("topic", "cases"), TOPICS)
def test_the_answers_are_as_released(today, topic, cases):
    found = [
        f"{name}: {line}"
        for name, then in cases.items()
        for line in breaks(then, today[topic].get(name))
    ]
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    ("now", "is_kept"),
    [
        ({"a": [{"n": 1, "x": 0.5}, {"n": 2, "x": 1, "new": 1}], "new": None}, True),
        ({"a": [{"n": 1, "x": 0.5}, {"n": 2}]}, False),
        ({"a": [{"n": 1.5, "x": 0.5}]}, False),
        ({"a": [{"n": True, "x": 0.5}]}, False),
        ({"a": [{"n": 1, "x": None}]}, False),
        ({"a": []}, False),
        ({}, False),
    ],
)
def test_a_field_may_be_added_but_not_dropped_or_retyped(now, is_kept):
    then = shapes.shape({"a": [{"n": 1, "x": 0.5}]})
    assert is_kept == (not list(shapes.breaks(then, shapes.shape(now))))
