"""Parses the text of config.txt and cmdline.txt, and rewrites it to meet a patch's needs."""

import re
from collections.abc import Collection, Iterable
from dataclasses import astuple, dataclass
from itertools import chain

BEGIN, END = "# pixelbridge begin", "# pixelbridge end"

SPI0_ALONE = "dtoverlay=spi0-1cs"
# The firmware ignores the rest of a longer line in config.txt.
MAX_LINE = 98
TRUE = ("", "on", "true", "yes", "1")

# A pattern for each model's name, and the config.txt filters that apply to that model. The
# filter to write settings under comes first.
_MODEL_FILTERS = (
    ("Zero 2", "pi02 pi0w pi0"),
    ("Zero W", "pi0w pi0"),
    ("Zero", "pi0"),
    ("Pi 500", "pi5 pi500"),
    ("Module 5", "pi5 cm5"),
    ("Pi 5", "pi5"),
    ("Pi 400", "pi4 pi400"),
    ("Module 4S", "pi4 cm4s"),
    ("Module 4", "pi4 cm4"),
    ("Pi 4", "pi4"),
    ("Module 3 Plus", "pi3 pi3+ cm3+"),
    ("Module 3", "pi3 cm3"),
    ("Pi 3 Model . Plus", "pi3 pi3+"),
    ("Pi 3", "pi3"),
    ("Pi 2", "pi2"),
    ("Compute Module", "pi1 cm1"),
    ("Raspberry Pi", "pi1"),
)


@dataclass(frozen=True)
class BootNeeds:
    """The changes that an output needs in config.txt and cmdline.txt."""

    config: tuple[str, ...] = ()
    cmdline: tuple[str, ...] = ()
    # Lines for this model only. They must not apply if the SD card is moved to another model.
    clocks: tuple[str, ...] = ()
    # Patterns for the overlays, and the words of cmdline.txt, that must be removed.
    unwanted_overlays: tuple[str, ...] = ()
    unwanted_words: tuple[str, ...] = ()
    # The features that the user will lose. These are printed before anything is applied.
    costs: tuple[str, ...] = ()


def combine(needs: Iterable[BootNeeds]) -> BootNeeds:
    """Merge several outputs' needs, in order and without duplicates."""
    columns = zip(*map(astuple, needs), strict=True)
    return BootNeeds(*(tuple(dict.fromkeys(chain(*column))) for column in columns))


def model_filters(model: str) -> list[str]:
    """Return the config.txt filters, such as "pi4", that apply to the model with this name."""
    return next((tags.split() for name, tags in _MODEL_FILTERS if re.search(name, model)), [])


def active_lines(config: str, filters: Collection[str]) -> list[str]:
    """Return the settings in config.txt that apply to a board with these filters.

    A filter replaces the previous filter of the same kind, and combines with those of other kinds.
    A filter that cannot be checked here, such as one for a monitor or a pin, is assumed not to
    apply.
    """
    lines: list[str] = []
    matched_by_kind: dict[str, bool] = {}
    for raw in config.splitlines():
        line = raw[:MAX_LINE].partition("#")[0].strip()
        if not line.startswith("["):
            if line and all(matched_by_kind.values()):
                lines.append(line)
        elif (tag := line.strip("[]").lower()) == "all":
            matched_by_kind = {}
        else:
            kind = "model" if re.match(r"(pi|cm)\d", tag) else re.split(r"[=&<>\d]", tag)[0]
            matched_by_kind[kind] = tag in filters
    return lines


def setting(lines: list[str], key: str) -> str | None:
    """Return a key's last value, which is the one that the firmware uses."""
    values = [line.partition("=")[2] for line in lines if line.partition("=")[0].strip() == key]
    return values[-1].strip() if values else None


def dtparam(lines: list[str], name: str) -> bool:
    """Return whether the last `dtparam` that names this parameter turns it on."""
    on = False
    for line in lines:
        if line.startswith("dtparam="):
            for parameter in line.removeprefix("dtparam=").split(","):
                key, _, value = parameter.strip().partition("=")
                if key == name:
                    on = value in TRUE
    return on


def overlays(lines: list[str], name: str) -> list[dict[str, str]]:
    """Return the parameters of each `dtoverlay` line that loads this overlay."""
    uses = []
    for line in lines:
        first, *parameters = (part.strip() for part in line.split(","))
        if first == f"dtoverlay={name}":
            uses.append({p.partition("=")[0]: p.partition("=")[2] for p in parameters})
    return uses


def updated_config(config: str, needs: BootNeeds, model_filter: str) -> str:
    """Return config.txt with pixelbridge's block replaced.

    Other lines are kept, but conflicting overlays are commented out.
    """
    lines = without_managed_block(config)
    needs_block = bool(needs.config or needs.clocks)
    if lines == config.splitlines() and not needs_block:
        return config
    # A repeated setting overrides the first, but a repeated overlay would claim its pins twice.
    loaded = [re.escape(name) for name in map(_overlay_name, needs.config) if name]
    unwanted = [*loaded, *needs.unwanted_overlays]
    lines = [f"#{line}" if _matches(_overlay_name(line), unwanted) else line for line in lines]
    if needs_block:
        # The empty dtoverlay stops an earlier overlay from taking the dtparam lines as its own.
        ordered = sorted(needs.config, key=lambda line: line.startswith("dtoverlay"))
        clocks = [f"[{model_filter}]", *needs.clocks, "[all]"] if needs.clocks else []
        lines += [BEGIN, "[all]", "dtoverlay=", *ordered, *clocks, END]
    return "\n".join(lines) + "\n"


def without_managed_block(config: str) -> list[str]:
    """Return the lines of config.txt without the block that pixelbridge writes."""
    lines = config.splitlines()
    if BEGIN in lines and END in lines[lines.index(BEGIN) :]:
        del lines[lines.index(BEGIN) : lines.index(END, lines.index(BEGIN)) + 1]
    return lines


def _matches(text: str | None, patterns: Iterable[str]) -> bool:
    return any(re.fullmatch(pattern, text or "") for pattern in patterns)


def _overlay_name(line: str) -> str | None:
    key, _, value = line.strip().partition("=")
    return value.partition(",")[0] if key == "dtoverlay" else None


def cmdline_number(words: list[str], key: str) -> int | None:
    """Return a key's last value in the words of cmdline.txt, or None if it is not a number."""
    value = setting(words, key) or ""
    return int(value) if re.fullmatch("[0-9]{1,20}", value) else None


def updated_cmdline(cmdline: str, needs: BootNeeds) -> str:
    """Return cmdline.txt with the needed words added and the unwanted words removed."""
    words = [word for word in cmdline.split() if not _matches(word, needs.unwanted_words)]
    for needed in needs.cmdline:
        key, _, value = needed.partition("=")
        if value.isdigit():
            current, wanted = cmdline_number(words, key), int(value)
            # A size may be larger than needed, but 0 means off and must match exactly.
            if current is not None and (current == wanted or current > wanted > 0):
                continue
            words = [word for word in words if word.partition("=")[0] != key]
        if needed not in words:
            words.append(needed)
    return cmdline if words == cmdline.split() else " ".join(words) + "\n"
