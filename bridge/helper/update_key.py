"""The owner's update key: takes it from the card, and checks a package's signature against it."""

import base64
import re
from pathlib import Path

from ..base.errors import UsageError, UserError
from .card import find_card_file, read_card_file
from .system import KEPT_FOLDER, ProgramFailed, System

CARD_NAME = "pixelbridge-update-key"
NAMESPACE = "pixelbridge-update"
# Not in /etc/pixelbridge, which the service can write to.
SIGNERS = f"{KEPT_FOLDER}/signers"
_PUBLIC_KEY = re.compile(r"((?:ssh|ecdsa|sk)-[\w@.-]+) +(AAAA[A-Za-z0-9+/]{40,}=*)(?:\s.*)?", re.A)
_SIGNATURE_START = "-----BEGIN SSH SIGNATURE-----"
_LONGEST_SIGNATURE = 16 << 10
# ssh-keygen reads the signed file only from its standard input.
_VERIFY = f'exec ssh-keygen -Y verify -f "$1" -I owner -n {NAMESPACE} -s "$2" <"$3"'


def has_key(system: System) -> bool:
    return bool(system.read(SIGNERS))


def signers_text(public_keys: str) -> str:
    """Turn public keys, one a line, into ssh-keygen's list of allowed signers."""
    lines = []
    for line in filter(None, map(str.strip, public_keys.splitlines())):
        if not (key := _PUBLIC_KEY.fullmatch(line)):
            raise UsageError(
                "the update key is not an SSH public key; use the file whose name ends in .pub"
            )
        lines.append(f'owner namespaces="{NAMESPACE}" {key[1]} {key[2]}\n')
    return "".join(lines)


def take_card_key(system: System) -> bool:
    """Trust only the keys in the card's file, if there is one. Return whether they are new."""
    if (path := find_card_file(system, CARD_NAME)) is None:
        return False
    text = signers_text(read_card_file(path))
    if text == system.read(SIGNERS):
        return False
    system.write(SIGNERS, text)
    return True


def signature_text(signature: str) -> str:
    """Return the text of a .sig file, which is given either as it is or in base64."""
    text = signature
    if not text.startswith(_SIGNATURE_START):
        try:
            text = base64.b64decode(signature, validate=True).decode()
        except ValueError:
            text = ""
    if not (text.startswith(_SIGNATURE_START) and text.isascii()) or len(text) > _LONGEST_SIGNATURE:
        raise UsageError("the update has no signature; choose the .deb and its .sig file together")
    return text


def check_signature(system: System, package: Path, signature: Path) -> None:
    """Raise an error unless one of the owner's keys has signed this very file."""
    files = map(str, (system.path(SIGNERS), signature, package))
    try:
        system.run("sh", "-c", _VERIFY, "sh", *files)
    except ProgramFailed as failure:
        if "ssh-keygen: not found" in str(failure):
            raise UserError("ssh-keygen is missing; install the openssh-client package") from None
        raise UsageError(
            "the package is damaged, or was not signed with this bridge's update key; choose the "
            ".deb and the .sig file that were made together with that key"
        ) from None
