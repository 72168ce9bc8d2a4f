"""Lets the first visitor claim a bridge that has no token, and resets the token from the card.

A bridge is unowned only if it came from an image, or was reset. An owner who merely removes the
token turns control off, and lets nobody claim it.
"""

import logging
import os
import re
import secrets
import stat
import threading
from typing import Any

from ..base.errors import ErrorCode, UsageError, UserError
from ..base.files import INSTALLED_TOKEN
from .card import explain_refusal, find_card_file, read_card_file, remove_card_file
from .system import KEPT_FOLDER, RUN_FOLDER, System

CLAIM_SECONDS = 15 * 60.0
_UNCLAIMED, _CLAIM_ENDS = f"{KEPT_FOLDER}/unclaimed", f"{RUN_FOLDER}/claim-ends"
_TOKEN_ON_CARD = "pixelbridge-token"

log = logging.getLogger(__name__)


class ClaimRefused(UserError):
    """The bridge has an owner, or the time to claim it has passed."""

    code = ErrorCode.FORBIDDEN


class Owner:
    """Makes the first token."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._lock = threading.Lock()

    def at_boot(self) -> None:
        """Take a token from the card. An empty file reopens the claim."""
        if file := find_card_file(self._system, _TOKEN_ON_CARD):
            text = read_card_file(file)
            # It goes first: a file that could not be removed would reset the bridge at every boot.
            remove_card_file(file)
            if re.fullmatch(r"[!-~]{8,200}", text):
                self._set_token(text)
                log.info("the token has been set from the card")
            elif text:
                reason = "a token has 8 to 200 plain characters, with no space"
                explain_refusal(self._system, _TOKEN_ON_CARD, reason)
            else:
                self._system.write(_UNCLAIMED, "")
                self._write_token_file("")
                log.warning("the token has been removed, so the next visitor may claim this bridge")
        self._claim_ends()

    def summary(self) -> dict[str, Any]:
        is_unowned = self._is_unowned()
        can_claim = is_unowned and self._system.now() < self._claim_ends()
        return {"is_unowned": is_unowned, "can_claim": can_claim}

    def claim(self, given: object) -> str:
        """Set the token and return it. A visitor who gives one loses nothing with the answer."""
        token = secrets.token_hex(12) if given is None else given
        if not (isinstance(token, str) and re.fullmatch("[0-9a-f]{24,64}", token)):
            raise UsageError("give a random token of 24 to 64 hexadecimal digits, or none")
        with self._lock:
            if not self._is_unowned():
                raise ClaimRefused("this bridge has an owner already")
            if self._system.now() >= self._claim_ends():
                raise ClaimRefused("the time to claim this bridge has passed; switch it off and on")
            self._set_token(token)
        log.info("the bridge has been claimed")
        return token

    def _is_unowned(self) -> bool:
        try:
            is_empty = self._system.path(INSTALLED_TOKEN).lstat().st_size == 0
        except FileNotFoundError:
            is_empty = True
        return is_empty and self._system.path(_UNCLAIMED).exists()

    def _claim_ends(self) -> float:
        """Return when this boot's time for claims ends. Restarting the helper does not move it."""
        if (text := self._system.read(_CLAIM_ENDS)) is None:
            self._system.write(_CLAIM_ENDS, text := str(self._system.now() + CLAIM_SECONDS))
        return float(text)

    def _set_token(self, token: str) -> None:
        self._write_token_file(f"{token}\n")
        self._system.path(_UNCLAIMED).unlink(missing_ok=True)

    def _write_token_file(self, text: str) -> None:
        """Write in place, so that the file stays hidden from the running service.

        The service can write to the folder, so anything but root's own plain file is removed first.
        """
        path = self._system.path(INSTALLED_TOKEN)
        flags = os.O_WRONLY | os.O_NOFOLLOW | os.O_NONBLOCK
        if os.path.lexists(path) and not _is_own_file(path.lstat()):
            path.unlink()
        with open(os.open(path, flags | os.O_CREAT, 0o600), "wb") as file:
            if not _is_own_file(os.fstat(file.fileno())):
                raise UserError(f"{INSTALLED_TOKEN} changed while it was being written; try again")
            os.fchmod(file.fileno(), 0o600)
            os.ftruncate(file.fileno(), 0)
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())


def _is_own_file(status: os.stat_result) -> bool:
    return stat.S_ISREG(status.st_mode) and status.st_uid == os.geteuid() and status.st_nlink == 1
