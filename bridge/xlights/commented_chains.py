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
_COMMENTED_ITEM = re.compile(r"^( *)# ( *)-(?: .*)?\n(?:#(?: \2 .*| *| +#.*)\n)*", re.M)
_MAX_CHAINS = 64


@dataclass(frozen=True)
class CommentedChain:
    keys: Keys
    # The patch with this chain in it again.
    text: str


def port_of(chain: object) -> int | None:
    port = str(chain.get("xlights_port")) if isinstance(chain, dict) else ""
    return int(float(port)) if re.fullmatch(r"\+?[0-9]{1,9}(\.0*)?", port.strip()) else None


def commented_chains(editor: Editor) -> dict[int, CommentedChain]:
    """By port. Of two for one port, the later in the file."""
    items = (item for item in _COMMENTED_ITEM.finditer(editor.text) if "xlights_port" in item[0])
    chains = (chain for item in islice(items, _MAX_CHAINS) for chain in _uncommented(editor, item))
    return {port: chain for chain in chains if (port := port_of(chain.keys)) is not None}


def _uncommented(editor: Editor, item: re.Match[str]) -> Iterator[CommentedChain]:
    lines, chains = re.sub(r"(?m)^ *# ?", "", item[0]), editor.get(("chains",)) or []
    before, after = editor.text[: item.start()], editor.text[item.end() :]
    with suppress(PatchError):
        trial = Editor(before + lines + after)
        trial_chains = trial.get(("chains",))
        if isinstance(trial_chains, list) and len(trial_chains) == len(chains) + 1:
            added = [chain for chain in trial_chains if chain not in chains]
            if len(added) == 1:
                yield CommentedChain(added[0], trial.text)
                return
    # It was cut from a list on one line, or the list has been indented anew.
    with suppress(PatchError):
        keys = Editor(f"chains:\n{lines}").get(("chains", 0))
        trial = Editor(before + "".join(re.findall(r"(?m)^ *#.*\n", lines)) + after)
        trial.insert(("chains",), len(chains), keys)
        yield CommentedChain(keys, trial.text)
