"""The names that the page answers to, against DNS rebinding."""

import socket

import pytest

from bridge.web.answers import HttpError
from bridge.web.hosts import check_host
from tests.support.live import TOKEN
from tests.support.patches import chain

WEB = {"bind": "127.0.0.1", "port": 0}
REBOUND = {"Host": "other.example:8080", "Origin": "http://other.example:8080"}
PATHS = ["", "healthz", "metrics", "api/status", "api/pixels", "api/universes/1", "api/patch"]


@pytest.fixture(autouse=True)
def hostname(monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "Porch.example.org")


@pytest.mark.parametrize(
    "host",
    [
        *(None, "", "10.0.0.5", "10.0.0.5:8080", "[fe80::1]", "[::1]:80", "localhost:8080"),
        *("porch", "PORCH.local.:80", "porch-2.local", "porch.lan", "porch.home.arpa"),
        *("porch.example.org", "pixelbridge-10-0-0-5.local", "lights.example", "Lights.Example.:1"),
    ],
)
def test_addresses_own_names_and_listed_names_are_answered(host):
    assert check_host(host, ("lights.example",)) is None


@pytest.mark.parametrize(
    "host",
    [
        *("other.example", "porch.other.example", "porch.local.other.example", "myporch.local"),
        *(
            "10.0.0.5.other.example",
            "localhost.other.example",
            "porch-2.example",
            "porch.homexarpa",
        ),
        *("x.lights.example", "pixelbridge-10-0-0-5.local.example", "porch.com", "other.example:"),
    ],
)
def test_any_other_name_is_refused(host):
    with pytest.raises(HttpError, match=r"web\.hosts"):
        check_host(host, ("lights.example",))


async def test_the_check_follows_the_running_patch(live):
    async def statuses():
        return {(await live.request("GET", path, TOKEN, REBOUND))[0] for path in PATHS}

    await live.start(chain())
    assert await statuses() == {200}
    assert (await live.save(chain(), web=WEB | {"hosts": []}))[0] == 200
    assert await statuses() == {403}
    assert (await live.save(chain(output="spi"), web=WEB))[0] == 422
    assert await statuses() == {403}
    assert (await live.save(chain(), web=WEB | {"hosts": ["other.example"]}))[0] == 200
    assert await statuses() == {200}


async def test_a_broken_patch_does_not_turn_the_check_off(live):
    await live.start(chain(pixles=1), keep_going=True, web=WEB | {"hosts": []})
    assert (await live.status())["patch_source"] == "none"
    assert (await live.request("GET", "api/status", headers=REBOUND))[0] == 403
