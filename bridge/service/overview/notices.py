"""Puts what is wrong in order, the worst first, and sums it up in a few words."""

from collections.abc import Iterator

from ...base.errors import listed, quoted
from ...editing.agreement import EDITED_HINT
from ...editing.upload_queue import UploadReport
from ..hints import LIMIT_HINT, refusal_hint
from ..recent_events import Tone
from ..status import Status
from .chains import TROUBLES
from .types import Label, Notice

_FALLBACKS: dict[str, tuple[Label | None, str]] = {
    "file": (None, "The new patch was refused, and the old one goes on."),
    "last_good": (
        {"text": "Last good patch", "tone": "warn"},
        "The patch file has errors, so the last one that worked is running.",
    ),
    "none": (
        {"text": "No patch", "tone": "bad"},
        "The patch file has errors, so no patch is running.",
    ),
}
# An upload that went well is shown for this many seconds.
_UPLOAD_SHOWN_FOR = 600
_UPLOAD_AWAITED_FOR = 120
_RANKS = {"bad": 0, "warn": 2, "plain": 3}
_MOST_DETAILS = 60


def notices(status: Status) -> list[Notice]:
    found = [*_output_faults(status), *_patch_refusal(status), *_hints(status)]
    upload = status["xlights_upload"]
    about_upload = list(_upload(upload)) if upload else []
    # xLights shows no result, so its user comes here for it.
    is_awaited = (
        upload and upload["age_s"] < _UPLOAD_AWAITED_FOR and upload["result"] != "unchanged"
    )

    def rank(notice: Notice) -> int:
        return 1 if is_awaited and notice in about_upload else _RANKS[notice["tone"]]

    return sorted([*found, *about_upload], key=rank)


def verdict(status: Status, notices: list[Notice]) -> Label:
    """Return the worst state of any chain. It is good only if no notice says otherwise."""
    reasons = {chain["trouble"]["reason"].value for chain in status["chains"] if chain["trouble"]}
    worst = next((reason for reason in TROUBLES if reason in reasons), None)
    if (fallback := _FALLBACKS[status["patch_source"]][0]) and worst != "fault":
        return fallback
    if worst == "override":
        is_blackout = status["override"] and status["override"]["pattern"] == "blackout"
        return {"text": "Blackout" if is_blackout else "Testing", "tone": "warn"}
    if worst:
        return TROUBLES[worst]
    if any(notice["tone"] == "bad" for notice in notices):
        return {"text": "Needs attention", "tone": "bad"}
    tone: Tone = "warn" if any(notice["tone"] == "warn" for notice in notices) else "good"
    if status["playback"] and status["playback"]["state"] == "playing":
        is_song = status["playback"]["is_from_fpp_player"]
        return {"text": "Following FPP" if is_song else "Playing a sequence", "tone": tone}
    if status["fpp_remote"] and not status["following"]:
        return {"text": "Waiting for FPP", "tone": "plain" if tone == "good" else tone}
    return {"text": "All chains live" if status["following"] else "Showing a look", "tone": tone}


def _notice(text: str, tone: Tone, details: list[str] | None = None) -> Notice:
    return {"text": text, "tone": tone, "details": (details or [])[:_MOST_DETAILS], "action": None}


def _output_faults(status: Status) -> Iterator[Notice]:
    """Yield one notice for each cause, since the chains of one transfer fail together."""
    by_cause: dict[str, list[str]] = {}
    for chain in status["chains"]:
        if chain["trouble"] and chain["trouble"]["reason"] == "fault":
            cause = chain["fault"] or "its output has stalled"
            by_cause.setdefault(cause, []).append(quoted(chain["name"]))
    offers_reboot = status["needs_boot_changes"] and status["can_reboot"]
    if offers_reboot:
        waiting = [name for names in by_cause.values() for name in names]
        text = (
            f"{listed(waiting)} cannot light until"
            if waiting
            else "The outputs are not ready until"
        )
        notice = _notice(
            f"{text} the Pi has changed its boot files and rebooted.", "bad" if waiting else "warn"
        )
        # The causes' own fixes are for someone with a shell.
        notice["details"] = [cause.partition(". Fix: ")[0] for cause in by_cause]
        notice["action"] = "reboot"
        yield notice
    else:
        yield from (
            _notice(f"{listed(names)}: {cause}", "bad") for cause, names in by_cause.items()
        )


def _patch_refusal(status: Status) -> Iterator[Notice]:
    if error := status["reload_error"]:
        lead, lines = _FALLBACKS[status["patch_source"]][1], error.splitlines()
        problems = [
            f"Line {each['line']}: {each['message']}" if each["line"] else each["message"]
            for each in status["reload_problems"]
        ] or lines
        yield _notice(f"{lead} {problems[0]}", "bad", problems[1:])


def _hints(status: Status) -> Iterator[Notice]:
    refused = {refusal_hint(each["address"]): each["address"] for each in status["xlights_refused"]}
    for hint in status["hints"]:
        # Each chain's own row says that, and it comes and goes with the picture.
        if hint.startswith(LIMIT_HINT):
            continue
        notice = _notice(hint, "bad" if hint in status["faults"] else "warn")
        notice["action"] = "reload" if hint == EDITED_HINT else None
        if hint in refused:
            notice["action"], notice["address"] = "allow", refused[hint]
        yield notice
    if names := [
        quoted(each["name"]) for each in status["chains"] if each["is_left_out_of_sequence"]
    ]:
        yield _notice(f"A look keeps {listed(names)} out of the sequence.", "plain")
    if not status["master_level"]:
        yield _notice("The master is at 0%, so every chain is dark.", "warn")


def _upload(upload: UploadReport) -> Iterator[Notice]:
    minutes = upload["age_s"] // 60
    lead = f"The upload from xLights {f'{minutes} min ago' if minutes else 'just now'}"
    details = [*upload["changes"], *upload["notes"]]
    if error := upload["error"]:
        outcome = "was saved in part, but" if upload["changes"] else "changed nothing, because"
        yield _notice(
            f"{lead} {outcome} its {listed(upload['refused'])} were refused: {error}",
            "warn",
            details,
        )
    elif upload["age_s"] < _UPLOAD_SHOWN_FOR:
        outcome = "was saved" if upload["result"] == "saved" else "changed nothing"
        # Auto-upload repeats the same notes whenever xLights starts its output.
        is_news = upload["notes"] and upload["result"] == "saved"
        yield _notice(f"{lead} {outcome}.", "warn" if is_news else "plain", details)
