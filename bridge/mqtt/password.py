"""Keeps the broker's password in the state folder. Every call here waits for the disk.

The file has two lines: the password, and a digest of the settings that it was given for. So a
change of patch cannot send the password to another host, or send it without TLS.
"""

import hashlib
import os
from contextlib import suppress

from ..base.files import put_in_place, sync_folder
from ..base.state import StateFolder
from ..config.schema import MqttSettings

_FILE_NAME = "mqtt-password"
_LONGEST_FILE = 4096


def read_password(state: StateFolder, settings: MqttSettings) -> str | None:
    """Return the password, or None if there is no readable one for these settings."""
    path = state.secrets / _FILE_NAME
    with suppress(OSError, UnicodeError), path.open(encoding="utf-8") as file:
        password, _, digest = file.read(_LONGEST_FILE).partition("\n")
        if digest.strip() == _digest(settings):
            return password
    return None


def save_password(state: StateFolder, settings: MqttSettings, password: str) -> None:
    """Replace the password. The file is private from the moment that it is made."""
    state.secrets.mkdir(mode=0o700, parents=True, exist_ok=True)
    sync_folder(state.path)
    scratch = state.secrets / f".{_FILE_NAME}.new"
    scratch.unlink(missing_ok=True)
    descriptor = os.open(scratch, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    with open(descriptor, "w", encoding="utf-8") as file:
        file.write(f"{password}\n{_digest(settings)}\n")
        file.flush()
        os.fsync(descriptor)
    put_in_place(scratch, state.secrets / _FILE_NAME)


def delete_password(state: StateFolder) -> None:
    with suppress(FileNotFoundError):
        (state.secrets / f".{_FILE_NAME}.new").unlink(missing_ok=True)
        (state.secrets / _FILE_NAME).unlink()
        sync_folder(state.secrets)


def _digest(settings: MqttSettings) -> str:
    broker = (settings.host, settings.port_number, settings.tls, settings.ca_file)
    return hashlib.sha256(repr((*broker, settings.username)).encode()).hexdigest()
