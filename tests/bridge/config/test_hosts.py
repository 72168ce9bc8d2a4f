"""The `web.hosts` key."""

import pytest

from bridge.config.problems import PatchError
from bridge.patch.load import plan_from_text

CHAINS = "chains: [{chip: ws2811, output: virtual, pixels: 3, universe: 1}]\n"


def hosts(web):
    return plan_from_text(f"{CHAINS}web: {web}\n").patch.web.hosts


@pytest.mark.parametrize(
    ("web", "expected"),
    [
        ("{}", None),
        ("{hosts: []}", ()),
        ("{hosts: Stage.Example.ORG.}", ("stage.example.org",)),
        ("{hosts: [pi_2, left-1.lan]}", ("pi_2", "left-1.lan")),
    ],
)
def test_host_names_are_read_as_a_browser_sends_them(web, expected):
    assert hosts(web) == expected


@pytest.mark.parametrize(
    "name", ["http://pi.lan", "pi.lan:8080", "pi.lan/", "*.lan", "a b", "a..b", ".", "a" * 64]
)
def test_anything_but_a_host_name_is_refused(name):
    with pytest.raises(PatchError, match=r"web\.hosts.*is not a host name; give only a name"):
        hosts(f'{{hosts: ["{name}"]}}')


def test_a_blank_key_does_not_pass_for_every_name():
    with pytest.raises(PatchError, match="has no value"):
        hosts("{hosts: }")
