"""Describes each chain, and the tests and Blackouts that cover them."""

from ...base.errors import amps, listed, quoted, spans
from ..status import ChainStatus, Status
from .types import Activity, ChainRow, Label

# By the reason for a chain's trouble, the worst first.
TROUBLES: dict[str, Label] = {
    "fault": {"text": "Output fault", "tone": "bad"},
    "override": {"text": "Overridden", "tone": "warn"},
    "lost": {"text": "Signal lost", "tone": "warn"},
    "frozen": {"text": "Frozen", "tone": "warn"},
    "silent": {"text": "Partly live", "tone": "warn"},
    "short": {"text": "Partly live", "tone": "warn"},
    "waiting": {"text": "No data yet", "tone": "warn"},
}
_LAYER_LABELS = {
    "test": "Test",
    "blackout": "Blackout",
    "console": "Live",
    "control": "Fixture",
    "sequence": "Sequence",
    "look": "Look",
    "on_start": "Start-up look",
    "on_loss": "Holding",
}
_AFTER_LOSS = {
    "hold": "Holds the last levels",
    "blackout": "Dark, until data returns",
    "fade": "Fades out, until data returns",
    "colour": "Shows its colour for lost data",
}
_TEST_NAMES = {"locate": "Locate", "mark": "The marker test"}


def chain_rows(status: Status) -> list[ChainRow]:
    """Describe the chains, those in trouble first. A test or a Blackout moves none."""
    ranks = {reason: rank for rank, reason in enumerate(TROUBLES) if reason != "override"}
    looks = {zone["name"]: zone["look"] for zone in status["zones"]}

    def rank(chain: ChainStatus) -> int:
        return ranks.get(chain["trouble"]["reason"] if chain["trouble"] else "", len(TROUBLES))

    return [
        _row(chain, looks.get(chain["name"]), status)
        for chain in sorted(status["chains"], key=rank)
    ]


def overrides(status: Status) -> list[Activity]:
    found: list[Activity] = []
    if (test := status["override"]) and test["pattern"] != "blackout":
        what = _TEST_NAMES.get(test["pattern"], f"The {test['pattern']} test")
        where = "all chains" if test["chain"] is None else quoted(test["chain"])
        text = f"{what} is on {where}{_time_left(test['seconds_left'])}."
        if status["checking"] is not None:
            text = f"The guided check is on {where}."
        found.append({"only": "test", "pattern": test["pattern"], "text": text})
    if blackout := status["blackout"]:
        is_all = len(blackout["chains"]) == len(status["chains"])
        where = "all chains" if is_all else listed([quoted(name) for name in blackout["chains"]])
        text = f"Blackout is on {where}{_time_left(blackout['seconds_left'])}."
        found.append({"only": "blackout", "pattern": "blackout", "text": text})
    return found


def _time_left(seconds: int | None) -> str:
    return "" if seconds is None else f" for {seconds} s more"


def _row(chain: ChainStatus, look: str | None, status: Status) -> ChainRow:
    trouble, limit = chain["trouble"], chain["max_current_ma"]
    reason = trouble["reason"].value if trouble else None
    state: Label = {"text": _LAYER_LABELS[chain["layer"]], "tone": "warn" if reason else "good"}
    universes = spans(chain["universes"])
    current = f"about {amps(chain['current_ma'])}" + (f" of {amps(limit)}" if limit else "")
    return {
        "name": chain["name"],
        "state": state if reason in (None, "override") else TROUBLES[str(reason)],
        "shows": "Nothing is being sent" if reason == "fault" else _shows(chain, look, status),
        "is_limited": chain["limited"],
        "has_look": chain["layer"] == "look",
        "is_sent": reason != "fault",
        "figures": f"{chain['fps']:.0f} fps · {current}",
        "about": f"{chain['leds']} x {chain['chip']} · universe {universes} · {chain['output']}",
        "trouble": _trouble_text(chain, status),
    }


def _trouble_text(chain: ChainStatus, status: Status) -> str | None:
    if chain["fault"] and status["needs_boot_changes"] and status["can_reboot"]:
        return "Its output needs a reboot."
    return chain["fault"] or (chain["trouble"]["text"] if chain["trouble"] else None)


def _shows(chain: ChainStatus, look: str | None, status: Status) -> str:
    """Say which layer a chain shows."""
    playback = status["playback"]
    if chain["layer"] == "on_loss" and not chain["is_lit"]:
        return "Dark, with no data"
    return {
        "test": "Shows a test",
        "blackout": "Dark, under Blackout",
        "console": "Shows the console",
        "control": "Shows its zone's control channels",
        "sequence": f"Plays {quoted(playback['name'])}" if playback else "Plays a sequence",
        "look": f"Shows the look {quoted(look)}" if look else "Shows a look set by hand",
        "on_start": "Shows its start-up look",
        "on_loss": "Waits for data"
        if chain["state"] == "waiting"
        else _AFTER_LOSS[chain["on_loss"]],
    }[chain["layer"]]
