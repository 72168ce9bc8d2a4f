"""The editor against the same changes made to plain data."""

import copy
import random
import re

import pytest

from bridge.base.errors import UsageError
from bridge.config.editor import Editor
from bridge.config.writing import as_typed
from tests.support.needs import ROOT

AWKWARD = """# top é
x-shared: &shared {gamma: 2.2, on_loss: {action: fade}}  # shared
x-parts: &parts [{pixels: 1}, {pixels: 2}]
name: "a # b"  # name
supplies:
  psu:  # psu
    max_current_ma: 1
chains:
- name: één  # first
  <<: *shared
  output:
    driver: spi  # inner
  on_loss:
  segments: *parts

# above the second
-
  name: two
  segments: [{pixels: 3},  # in a flow
    {pixels: 4}, ]
  output: {driver: dpi,  # also
    gpio: 5}
- {name: three, <<: *shared}
-   name: four
    note: |
      not # a comment
    segments:
    # above a segment
    - pixels: 5  # five
      skip: 1
    - {pixels: 6}
# the end"""
TEXTS = [AWKWARD, *(path.read_text() for path in sorted((ROOT / "configs").glob("*.yaml")))]
VALUES = [None, None, 7, "50%", "#ff8000", "a: b, [c]", True, {"driver": "pio", "gpio": 4}, [1, 2]]
KEYS = ["pixels", "gamma", "output", "on_loss", "skip", "fresh"]


def comments(text):
    return set(
        re.findall(r"(?:^|  | )(# (?!b\"|a comment).*?)$", text.replace('"a # b"', ""), re.M)
    )


def at(data, path):
    for step in path:
        data = data[step]
    return data


def change(editor, data, rng):
    lists = [("chains",)]
    lists += [("chains", n, "segments") for n, c in enumerate(data["chains"]) if "segments" in c]
    path = rng.choice(lists)
    items, action = at(data, path), rng.choice("sssimrc")
    index = rng.randrange(len(items) or 1)
    if action == "i" or not items:
        item = {"pixels": 9, **({"segments": [{"skip": 1}]} if len(path) == 1 else {})}
        editor.insert(path, index := rng.randint(0, len(items)), item)
        items.insert(index, as_typed(item))
    elif action == "s":
        place, key, value = (
            rng.choice([(*path, index)] * 3 + [()]),
            rng.choice(KEYS),
            rng.choice(VALUES),
        )
        if isinstance(at(data, place).get(key), dict) and rng.random() < 0.5:
            place, key = (*place, key), rng.choice(["driver", "action", "gpio"])
        editor.set((*place, key), value)
        if value is not None:
            at(data, place)[key] = as_typed(value)
        elif at(data, place).get(key) is not None:
            del at(data, place)[key]
    elif action == "m":
        editor.move((*path, index), to := rng.randrange(len(items)))
        items.insert(to, items.pop(index))
    else:
        editor.remove((*path, index), keep_comments=True) if action == "r" else editor.comment_out(
            (*path, index)
        )
        del items[index]


def unshared(value):
    if isinstance(value, dict):
        return {key: unshared(each) for key, each in value.items()}
    return [unshared(each) for each in value] if isinstance(value, list) else copy.copy(value)


@pytest.mark.parametrize("text", TEXTS, ids=lambda text: text[2:12])
def test_any_changes_give_the_right_data_and_keep_every_comment(text):
    for seed in range(150 if text is AWKWARD else 25):
        editor, rng = Editor(text), random.Random(seed)
        data = unshared(editor.get(()))
        for _ in range(8):
            before = editor.text
            change(editor, data, rng)
            assert editor.get(()) == data, before
            assert not [each for each in comments(text) if each not in editor.text], before


def test_only_the_changed_value_is_retyped():
    text = (
        "chains:\n  - name:  'roof'   # mine\n    output: { driver: SPI }\n    pixels: 010  # ten\n"
    )
    editor = Editor(text)
    editor.set(
        ("chains", 0), {"name": "roof", "output": {"driver": "SPI"}, "pixels": 20, "gamma": 2}
    )
    assert editor.text == text.replace("010", "20") + "    gamma: 2\n"


def test_a_removed_key_does_not_come_back_through_a_merge():
    editor = Editor("x-a: &a {gamma: 2}\nchains:\n  - {<<: *a, gamma: 3}\n")
    editor.set(("chains", 0, "gamma"), None)
    assert (editor.get(("chains", 0)), editor.get(("x-a",))) == ({}, {"gamma": "2"})


def test_comments_move_with_their_item():
    editor = Editor("chains:\n  # one\n  - a: 1  # 1\n\n  # two\n  - a: 2\n")
    editor.move(("chains", 1), 0)
    assert editor.text == "chains:\n  # two\n  - a: 2\n\n  # one\n  - a: 1  # 1\n"


@pytest.mark.parametrize("text", ["", "# nothing yet", "chains:\n", "chains: []\n"])
def test_a_first_chain_is_written_as_in_the_manual(text):
    editor = Editor(text)
    editor.insert(("chains",), 0, {"name": "roof", "output": {"driver": "spi"}})
    assert editor.text.endswith("chains:\n  - name: roof\n    output: {driver: spi}\n")


@pytest.mark.parametrize(
    "edit",
    [
        lambda editor: editor.set(("chains", 9, "pixels"), 1),
        lambda editor: editor.set((), 1),
        lambda editor: editor.remove(("name",)),
        lambda editor: editor.move(("chains", 0), 9),
        lambda editor: editor.insert(("name",), 0, 1),
    ],
)
def test_a_change_that_has_no_place_is_refused(edit):
    editor = Editor(AWKWARD)
    with pytest.raises(UsageError, match="no place"):
        edit(editor)
    assert editor.text == AWKWARD + "\n"
