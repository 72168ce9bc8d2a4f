"""Chains that were commented out when their port emptied, and can be brought back."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from ..config.editor import Editor
from ..config.problems import PatchError
from .addresses import Keys

# A dash, and the lines that are indented under it or are blank or comments themselves.
_ITEM = re.compile(r"^( *)# ( *)-(?: .*)?\n(?:#(?: \2 .*| *| +#.*)\n)*", re.M)
_MOST = 64


@dataclass(frozen=True)
class Parked:
    keys: Keys
    # The patch with this chain in it again.
    text: str


def port_of(chain: object) -> int | None:
    port = str(chain.get("xlights_port")) if isinstance(chain, dict) else ""
    return int(float(port)) if re.fullmatch(r"\+?[0-9]{1,9}(\.0*)?", port.strip()) else None


def parked_chains(editor: Editor) -> dict[int, Parked]:
    """By port. Of two for one port, the later in the file."""
    items = (item for item in _ITEM.finditer(editor.text) if "xlights_port" in item[0])
    found = (chain for item in islice(items, _MOST) for chain in _revived(editor, item))
    return {port: each for each in found if (port := port_of(each.keys)) is not None}


def _revived(editor: Editor, item: re.Match[str]) -> Iterator[Parked]:
    lines, chains = re.sub(r"(?m)^ *# ?", "", item[0]), editor.get(("chains",)) or []
    before, after = editor.text[: item.start()], editor.text[item.end() :]
    with suppress(PatchError):
        trial = Editor(before + lines + after)
        now = trial.get(("chains",))
        if isinstance(now, list) and len(now) == len(chains) + 1:
            new = [chain for chain in now if chain not in chains]
            if len(new) == 1:
                yield Parked(new[0], trial.text)
                return
    # It was cut from a list on one line, or the list has been indented anew.
    with suppress(PatchError):
        keys = Editor(f"chains:\n{lines}").get(("chains", 0))
        trial = Editor(before + "".join(re.findall(r"(?m)^ *#.*\n", lines)) + after)
        trial.insert(("chains",), len(chains), keys)
        yield Parked(keys, trial.text)
