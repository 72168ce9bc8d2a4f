"""The commands, their options and the public Python names against each release's."""

import importlib
import json
from math import inf

import pytest

from tests.released.commands import describe
from tests.released.outside import releases_with

each_release = pytest.mark.parametrize(
    "release", releases_with("commands.json"), ids=lambda release: release.name
)


def released(release):
    return json.loads((release / "commands.json").read_text())


def accepts_as_much(old, new):
    """Whether every use of the old option or argument is still taken, with the same default."""
    return (
        new["values"] == old["values"]
        and (new["default"] == old["default"] or old["required"])
        and new["repeats"] >= old["repeats"]
        and new["required"] <= old["required"]
        and new.get("whole", False) <= old.get("whole", False)
        and new.get("any_case", True) >= old.get("any_case", True)
        and new.get("min", -inf) <= old.get("min", -inf)
        and new.get("max", inf) >= old.get("max", inf)
        and ("choices" not in new or set(old.get("choices", [None])) <= set(new["choices"]))
    )


def breaks(then, now):
    """Yields a line for each change to one command that could stop a script."""
    if now is None:
        yield "it is gone"
        return
    for name, old in then.items():
        if name not in now:
            yield f"{name} is gone"
        elif not accepts_as_much(old, now[name]):
            yield f"{name} was {old}, and is {now[name]}"
    yield from (
        f"{name} is new and required" for name in now - then.keys() if now[name]["required"]
    )


@each_release
def test_the_commands_take_what_they_took(release):
    today = describe()["commands"]
    found = [
        f"{command}: {line}"
        for command, then in released(release)["commands"].items()
        for line in breaks(then, today.get(command))
    ]
    assert not found, "\n".join(found)


@each_release
def test_the_public_names_are_still_public(release):
    for package, names in released(release)["names"].items():
        module = importlib.import_module(package)
        assert set(names) <= set(module.__all__) & set(dir(module))
