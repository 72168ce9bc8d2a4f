"""Takes tokens and passwords out of text that will leave the bridge.

It works a line at a time, so that a thread which uses it never holds the GIL for long.
"""

import base64
import json
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import islice
from urllib.parse import quote, quote_plus

from ..base.state import StateFolder

REMOVED = "[removed]"
# A message may cut a long secret short, so this much of its start is enough to know it by.
_START = 12
_MOST_SECRET_FILES, _LONGEST_SECRET = 32, 4096
# Quoted values are matched too, so that a # in one is passed over.
_QUOTED = r"""(?:(?<=[:,-] )|(?<=[\[{]))(?:'[^']*'|"(?:[^"\\]|\\.)*")"""
_COMMENT = rf"{_QUOTED}|(?P<comment>(?<![^\s\ufeff])#[^\r]*)"
_LABEL = r"(?:token|pass(?:word|wd|phrase)|psk|secret)"
# Each matches a secret that the bridge does not know, after a first group that gives it away.
_LABELLED = (
    rf"""({_LABEL}\\?["']?\s{{0,8}}[:=]\s{{0,8}})\S.*""",
    r"""(\b(?:password|passphrase|psk)['"]?,? (?=['"]|is |was |\S*[\d_-]))\S.*""",
    r"(\b(?:bearer|basic) )[\w+/=.~-]{8,}",
    r"(://[^\s/:@]{0,99}:)[^\s@]{1,200}(?=@)",
)


class Redactor:
    """Removes the secrets that it is given, and others that look like secrets."""

    def __init__(self, secrets: Iterable[str]) -> None:
        forms = {form for secret in secrets if secret for form in _spellings(secret)}
        ordered = sorted(forms, key=len, reverse=True)
        starts = (re.escape(form[:_START]) + r"[\w%+/=-]*" for form in ordered if form[_START:])
        self._known = re.compile("|".join([*map(re.escape, ordered), *starts]) or "(?!)", re.I)

    def text(self, text: str) -> str:
        return "\n".join(map(self._line, text.split("\n")))

    def value(self, value: object) -> object:
        """Redact every string in a value that can be written as JSON."""
        if isinstance(value, dict):
            return {
                self.text(str(key)): REMOVED if _is_secret(key, each) else self.value(each)
                for key, each in value.items()
            }
        if isinstance(value, list | tuple):
            return [self.value(each) for each in value]
        return self.text(value) if isinstance(value, str) else value

    def patch(self, text: str) -> str:
        """Redact a patch. Its comments are emptied, since nothing marks a password in one."""
        return self.text(_change_comments(text, lambda comment: "#"))

    def without_known_in_comments(self, text: str) -> str:
        """Redact only known secrets, and only in comments, so that the patch means the same."""
        return _change_comments(text, lambda comment: self._known.sub(REMOVED, comment))

    def _line(self, line: str) -> str:
        line = self._known.sub(REMOVED, line)
        for pattern in _LABELLED:
            line = re.sub(pattern, rf"\1{REMOVED}", line, flags=re.I)
        return line


def stored_secrets(state: StateFolder | None) -> list[str]:
    """Return the text of each file in the state's `secrets` folder. It waits for the disk."""
    secrets = []
    with suppress(OSError):
        for path in islice(state.secrets.iterdir(), _MOST_SECRET_FILES) if state else ():
            with suppress(OSError):
                if path.is_file():
                    with path.open(errors="replace") as file:
                        secrets += [line.strip() for line in file.read(_LONGEST_SECRET).split("\n")]
    return secrets


def _change_comments(text: str, change: Callable[[str], str]) -> str:
    def replace(match: re.Match[str]) -> str:
        return change(match[0]) if match["comment"] else match[0]

    return "\n".join(re.sub(_COMMENT, replace, line) for line in text.split("\n"))


def _spellings(secret: str) -> list[str]:
    """List the ways in which a secret may be written: plain, in a URL, in JSON and by xLights."""
    basic = base64.b64encode(f"admin:{secret}".encode()).decode()
    return [secret, quote(secret, safe=""), quote_plus(secret), json.dumps(secret)[1:-1], basic]


def _is_secret(key: object, value: object) -> bool:
    return isinstance(value, str) and bool(re.search(f"{_LABEL}$", str(key), re.I))
