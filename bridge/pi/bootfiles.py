"""config.txt and cmdline.txt: what they say, and how they would read with a patch's needs met."""

from collections.abc import Iterable
from dataclasses import dataclass

BEGIN, END = "# pixelbridge begin", "# pixelbridge end"

_FILTERS = {
    "zero": {"pi0", "pi0w", "pi1", "pi2"},
    "pi3": {"pi3", "pi3+", "pi02"},
    "pi4": {"pi4"},
    "pi5": {"pi5"},
}
_VARIANTS = {
    "Compute Module 4": "cm4",
    "Pi 400": "pi400",
    "Compute Module 5": "cm5",
    "Pi 500": "pi500",
}


@dataclass(frozen=True)
class BootNeeds:
    config: tuple[str, ...] = ()
    cmdline: tuple[str, ...] = ()


def combine(needs: Iterable[BootNeeds]) -> BootNeeds:
    needs = list(needs)
    return BootNeeds(
        tuple(dict.fromkeys(line for need in needs for line in need.config)),
        tuple(dict.fromkeys(word for need in needs for word in need.cmdline)),
    )


def active_lines(config: str, board: str, model: str) -> list[str]:
    """The settings that apply to a board, with other boards' conditional sections left out."""
    filters = {"all", *_FILTERS[board], *(tag for name, tag in _VARIANTS.items() if name in model)}
    lines, active = [], True
    for raw in config.splitlines():
        line = raw.partition("#")[0].strip()
        if line.startswith("["):
            active = line.strip("[]").lower() in filters
        elif line and active:
            lines.append(line)
    return lines


def setting(lines: list[str], key: str) -> str | None:
    """A key's last value, which is the one that counts."""
    values = [line.partition("=")[2] for line in lines if line.partition("=")[0].strip() == key]
    return values[-1].strip() if values else None


def dtparam(lines: list[str], name: str) -> bool:
    on = False
    for line in lines:
        if line.startswith("dtparam="):
            for parameter in line.removeprefix("dtparam=").split(","):
                key, _, value = parameter.strip().partition("=")
                if key == name:
                    on = value in ("", "on", "true", "yes", "1")
    return on


def overlays(lines: list[str], name: str) -> list[dict[str, str]]:
    """The parameters of each use of an overlay."""
    found = []
    for line in lines:
        first, *parameters = (part.strip() for part in line.split(","))
        if first == f"dtoverlay={name}":
            found.append({p.partition("=")[0]: p.partition("=")[2] for p in parameters})
    return found


def updated_config(config: str, needs: BootNeeds) -> str:
    """config.txt with this project's block replaced. Other lines are kept, or commented out."""
    lines = config.splitlines()
    if BEGIN in lines and END in lines[lines.index(BEGIN) :]:
        del lines[lines.index(BEGIN) : lines.index(END, lines.index(BEGIN)) + 1]
    elif not needs.config:
        return config
    # Overlays add up where other settings override, so a second one would claim the same pins.
    loaded = {_overlay_name(line) for line in needs.config} - {None}
    lines = [f"#{line}" if _overlay_name(line) in loaded else line for line in lines]
    if needs.config:
        # The empty dtoverlay stops an earlier overlay from taking the dtparam lines as its own.
        ordered = sorted(needs.config, key=lambda line: line.startswith("dtoverlay"))
        lines += [BEGIN, "[all]", "dtoverlay=", *ordered, END]
    return "\n".join(lines) + "\n"


def _overlay_name(line: str) -> str | None:
    key, _, value = line.strip().partition("=")
    return value.partition(",")[0] if key == "dtoverlay" else None


def updated_cmdline(cmdline: str, needs: BootNeeds) -> str:
    words = cmdline.split()
    for needed in needs.cmdline:
        key, _, value = needed.partition("=")
        if value.isdigit():
            given = [w.partition("=")[2] for w in words if w.partition("=")[0] == key]
            if given and given[-1].isdigit() and int(given[-1]) >= int(value):
                continue
            words = [word for word in words if word.partition("=")[0] != key]
        if needed not in words:
            words.append(needed)
    return cmdline if words == cmdline.split() else " ".join(words) + "\n"
