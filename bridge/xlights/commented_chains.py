"""Finds the chains that were commented out when their port lost its last model.

An update restores such a chain, with the user's settings, when its port has models again.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from ..config.editor import Editor
from ..config.problems import PatchError
from .addresses import Keys

# A commented-out list item: its dash, then lines that are indented, blank or comments themselves.
_COMMENTED_ITEM = re.compile(r"^( *)# ( *)-(?: .*)?\n(?:#(?: \2 .*| *| +#.*)\n)*", re.M)
_MAX_CHAINS = 64


@dataclass(frozen=True)
class CommentedChain:
    """A chain that is in the patch only as comment lines."""

    keys: Keys
    # The text of the whole patch, with this chain restored.
    text: str


def port_of(chain: object) -> int | None:
    """Return the `xlights_port` of a chain's raw YAML data, or None if it has no valid one."""
    port = str(chain.get("xlights_port")) if isinstance(chain, dict) else ""
    return int(float(port)) if re.fullmatch(r"\+?[0-9]{1,9}(\.0*)?", port.strip()) else None


def commented_chains(editor: Editor) -> dict[int, CommentedChain]:
    """Return the commented-out chains by port.

    Of two for one port, the later in the file counts.
    """
    items = (item for item in _COMMENTED_ITEM.finditer(editor.text) if "xlights_port" in item[0])
    chains = (chain for item in islice(items, _MAX_CHAINS) for chain in _uncommented(editor, item))
    return {port: chain for chain in chains if (port := port_of(chain.keys)) is not None}


def _uncommented(editor: Editor, item: re.Match[str]) -> Iterator[CommentedChain]:
    """Yield the chain that a commented-out list item holds, or nothing if it cannot be read."""
    lines = re.sub(r"(?m)^ *# ?", "", item[0])
    chains = editor.get(("chains",)) or []
    before, after = editor.text[: item.start()], editor.text[item.end() :]
    with suppress(PatchError):
        trial = Editor(before + lines + after)
        trial_chains = trial.get(("chains",))
        if isinstance(trial_chains, list) and len(trial_chains) == len(chains) + 1:
            added = [chain for chain in trial_chains if chain not in chains]
            if len(added) == 1:
                yield CommentedChain(added[0], trial.text)
                return
    # It does not fit where it stands: the list is written on one line, or its indent has changed.
    # So it is parsed alone, and added at the end of the list.
    with suppress(PatchError):
        keys = Editor(f"chains:\n{lines}").get(("chains", 0))
        trial = Editor(before + "".join(re.findall(r"(?m)^ *#.*\n", lines)) + after)
        trial.insert(("chains",), len(chains), keys)
        yield CommentedChain(keys, trial.text)
