"""The owner, the clock and maintenance, and what the root helper refuses."""

import json
import socket

import pytest

from bridge.base.errors import UserError
from bridge.helper.requests import RootHelper
from bridge.pi.time_sync import SET_BY_HAND, SYNCHRONISED
from tests.support.root_helper import PlayedSystem

TOKEN = "etc/pixelbridge/token"


def test_only_the_first_visitor_claims_and_only_soon_after_a_boot(fresh):
    fresh.clock += 15 * 60
    fresh.helper = RootHelper(fresh)
    with pytest.raises(UserError, match="off and on"):
        fresh.ask("claim")
    inode = (fresh.root / TOKEN).stat().st_ino
    token = fresh.boot().ask("claim")
    file = (fresh.root / TOKEN).stat()
    assert (len(token), file.st_mode & 0o777, file.st_ino) == (24, 0o600, inode)
    with pytest.raises(UserError, match="has an owner"):
        fresh.boot().ask("claim")
    assert (fresh.root / TOKEN).read_text() == f"{token}\n"
    (fresh.root / TOKEN).unlink()
    assert not fresh.boot().ask("summary")["can_claim"]


@pytest.mark.parametrize("link", ["symlink_to", "hardlink_to"])
def test_the_token_is_never_written_through_a_link(fresh, link):
    target = fresh.put("etc/shadow", "root's")
    (fresh.root / TOKEN).unlink()
    getattr(fresh.root / TOKEN, link)(target)
    fresh.put("boot/firmware/pixelbridge-token", "a-new-token")
    fresh.boot()
    assert (target.read_text(), (fresh.root / TOKEN).read_text()) == ("root's", "a-new-token\n")


@pytest.mark.parametrize(
    ("name", "content", "token"),
    [
        ("pixelbridge-token.txt", b"", ""),
        ("pixelbridge-token.txt", b"my new token", "forgotten\n"),
        ("PIXELBRIDGE-TOKEN.TXT", b"\xef\xbb\xbfmy-own-token\r\n", "my-own-token\n"),
        ("pixelbridge-token.txt.txt", "my-own-token\r\n".encode("utf-16"), "my-own-token\n"),
    ],
)
def test_a_file_on_the_card_resets_the_token_of_any_install(tmp_path, name, content, token):
    pi = PlayedSystem(tmp_path)
    pi.put(TOKEN, "forgotten\n")
    file = pi.put(f"boot/firmware/{name}", content)
    pi.boot()
    assert ((tmp_path / TOKEN).read_text(), file.exists()) == (token, False)
    assert pi.ask("summary")["can_claim"] == (not token)
    notes = [path.read_text() for path in file.parent.glob("*-refused.txt")]
    assert ["no space" in note for note in notes] == [True] * (token == "forgotten\n")


def test_the_clock_is_set_unless_a_time_server_has_set_it(fresh):
    fresh.ran.clear()
    fresh.ask("set_clock", time=1.8e9, zone="Asia/Calcutta")
    assert fresh.ran[0] == ("date", "--set", "@1800000000.000")
    assert fresh.ran[-1] == ("timedatectl", "set-timezone", "Asia/Kolkata")
    assert fresh.path(SET_BY_HAND).exists() and fresh.ask("describe")["time_source"] == "hand"
    fresh.put(SYNCHRONISED[1:], "")
    fresh.ran.clear()
    fresh.ask("set_clock", time=1.9e9)
    assert fresh.ran == []


@pytest.mark.parametrize(
    "request_",
    [
        {"do": "set_clock", "zone": "Asia/../../../../etc/hosts"},
        {"do": "set_clock", "zone": "Asia"},
        {"do": "set_clock", "zone": "UTC", "time": float("nan")},
        {"do": "set_clock", "time": "now"},
        {"do": "power", "action": "rescue"},
        {"do": "power", "action": ["reboot"]},
        {"do": "verify", "chain": "a\nb"},
        {"do": "update", "size": "9", "signature": ""},
        {"do": "update", "size": 9, "signature": ""},
        {"do": "tick"},
        {"do": []},
        [],
        {"do": "summary", "padding": "x" * 20000},
    ],
    ids=lambda request: str(request)[:50],
)
def test_a_bad_request_runs_nothing_and_the_helper_goes_on(served, live, request_):
    served.ran.clear()
    for request, key in ((request_, "error"), ({"do": "summary"}, "result")):
        with socket.socket(socket.AF_UNIX) as sock:
            sock.connect(str(live.helper_socket))
            sock.sendall(json.dumps(request).encode() + b"\n")
            answer = json.loads(sock.recv(9999))
        assert key in answer and "helper failed" not in str(answer)
    assert served.ran == []


def test_verify_runs_with_no_more_rights_than_the_bridge(fresh):
    fresh.ask("verify", chain="--report=$HOME")
    command = fresh.ran[-1]
    assert {"--property=User=pixelbridge", "--chain=--report=$$HOME"} <= set(command)
    assert any("ExecStopPost" in word and "start pixelbridge" in word for word in command)


def test_the_time_is_set_even_if_the_zone_is_unknown(fresh):
    with pytest.raises(UserError, match="not a time zone"):
        fresh.ask("set_clock", time=1.8e9, zone="Mars/Olympus")
    assert fresh.ask("describe")["time_source"] == "hand"


def test_a_visitor_may_bring_the_token_so_that_a_lost_answer_loses_nothing(fresh):
    with pytest.raises(UserError, match="hexadecimal"):
        fresh.ask("claim", token="abc")
    assert fresh.ask("claim", token="ab" * 12) == "ab" * 12


@pytest.mark.parametrize("verb", ["power", "verify", "prepare_verify", "try_network"])
def test_nothing_disturbs_an_update(fresh, monkeypatch, verb):
    monkeypatch.setattr(fresh.helper._updates, "status", lambda: {"state": "installing"})
    with pytest.raises(UserError, match="update is being installed"):
        fresh.ask(verb, action="reboot", chain="a")
