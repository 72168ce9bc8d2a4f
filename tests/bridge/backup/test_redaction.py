"""Secrets in the forms that they take in logs and patches."""

import pytest

from bridge.backup.redaction import Redactor

KNOWN = 'a long/known "secret'


@pytest.mark.parametrize(
    ("text", "secret"),
    [
        (f"saw {KNOWN}", "known"),
        ("GET /a%20long%2Fknown%20%22secret", "known"),
        (f"'{KNOWN[:14].upper()}...'", "KNOWN"),
        ("Authorization: Bearer 0123456789abcdef", "0123"),
        ("http://pi/#token=0123", "0123"),
        ('{"password": "two words"}', "words"),
        ("wifi-sec.psk hunter2", "hunter"),
        ("the password is hunter", "hunter"),
        ("mqtt://me:hunter@broker", "hunter"),
    ],
)
def test_a_secret_is_removed(text, secret):
    assert secret not in Redactor([KNOWN]).text(f"first\n{text}\nlast")


def test_other_text_is_kept():
    text = "xLights may upload with no password\nthe token file is missing\ncolour: '#ff0000'"
    assert Redactor([KNOWN, ""]).patch(text) == text


def test_a_backups_patch_keeps_its_meaning():
    patch = Redactor(["red"]).without_known_in_comments("on_start: red # it is red\n")
    assert patch == "on_start: red # it is [removed]\n"
