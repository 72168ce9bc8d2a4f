"""Drafts made by intents, without a bridge."""

from bridge.editing.draft_forms import describe_draft
from bridge.editing.drafts import check_draft
from bridge.editing.intent_types import read_intents
from bridge.editing.intents import apply_intents
from bridge.patch.load import plan_from_text
from bridge.patch.sheet import sheet
from bridge.pi.host import Host

FOUR_CHAINS = """\
chains:
  - {name: a, chip: sk6812-mini-e, output: virtual, pixels: 20, universe: 1}
  - {name: b, chip: sk6812-mini-e, output: virtual, pixels: 10}
  - {name: c, chip: sk6812-mini-e, output: virtual, pixels: 10}
  - {name: d, chip: sk6812-mini-e, output: virtual, pixels: 10}
"""


def do(action, **fields):
    return {"do": action, **fields}


def setting(*path, to):
    return do("set", path=list(path), value=to)


def with_moves(text, *intents, board=None):
    return apply_intents(text, read_intents(list(intents)), board, as_root=True)


def after(text, *intents, board=None):
    return with_moves(text, *intents, board=board)[0]


def draft_of(text, on_disk=None, host=None):
    on_disk, host = text if on_disk is None else on_disk, host or Host()
    return describe_draft(check_draft(text, on_disk, host), on_disk, host)


def starts(text):
    """Each segment's first universe, channel and DDP channel."""
    return {
        segment["name"]: (run["universe"], run["first_channel"], segment["ddp_channel"])
        for chain in sheet(plan_from_text(text))["chains"]
        for segment in chain["segments"]
        for run in segment["addresses"][:1]
    }
