"""config.txt and cmdline.txt: what they say, and how they would read with a patch's needs met."""

import re
from collections.abc import Collection, Iterable
from dataclasses import astuple, dataclass
from itertools import chain

BEGIN, END = "# pixelbridge begin", "# pixelbridge end"

SPI0_ALONE = "dtoverlay=spi0-1cs"
TRUE = ("", "on", "true", "yes", "1")

# Each model's name, and the filters that it sees. Its own is the first.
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
    config: tuple[str, ...] = ()
    cmdline: tuple[str, ...] = ()
    # Lines that must not follow the card into another model.
    clocks: tuple[str, ...] = ()
    # Patterns for the overlays, and the words of cmdline.txt, that must go.
    unwanted_overlays: tuple[str, ...] = ()
    unwanted_words: tuple[str, ...] = ()
    # What the user gives up, to be said before anything is applied.
    costs: tuple[str, ...] = ()


def combine(needs: Iterable[BootNeeds]) -> BootNeeds:
    columns = zip(*map(astuple, needs), strict=True)
    return BootNeeds(*(tuple(dict.fromkeys(chain(*column))) for column in columns))


def model_filters(model: str) -> list[str]:
    return next((tags.split() for name, tags in _MODEL_FILTERS if re.search(name, model)), [])


def active_lines(config: str, filters: Collection[str]) -> list[str]:
    """The settings that apply to a board that sees these filters.

    A filter replaces the last of its own kind, and combines with those of other kinds. One that
    cannot be judged from here, such as a monitor's or a pin's, is taken not to apply.
    """
    lines: list[str] = []
    passed: dict[str, bool] = {}
    for raw in config.splitlines():
        line = raw.partition("#")[0].strip()
        if not line.startswith("["):
            lines += [line] * bool(line and all(passed.values()))
        elif (tag := line.strip("[]").lower()) == "all":
            passed = {}
        else:
            kind = "model" if re.match(r"(pi|cm)\d", tag) else re.split(r"[=&<>\d]", tag)[0]
            passed[kind] = tag in filters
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
                    on = value in TRUE
    return on


def overlays(lines: list[str], name: str) -> list[dict[str, str]]:
    """The parameters of each use of an overlay."""
    found = []
    for line in lines:
        first, *parameters = (part.strip() for part in line.split(","))
        if first == f"dtoverlay={name}":
            found.append({p.partition("=")[0]: p.partition("=")[2] for p in parameters})
    return found


def updated_config(config: str, needs: BootNeeds, model_filter: str) -> str:
    """config.txt with this project's block replaced. Other lines are kept, or commented out."""
    lines = without_own_block(config)
    if lines == config.splitlines() and not needs.config:
        return config
    # Overlays add up where other settings override, so a second one would claim the same pins.
    loaded = [re.escape(name) for name in map(_overlay_name, needs.config) if name]
    unwanted = [*loaded, *needs.unwanted_overlays]
    lines = [f"#{line}" if _matches(_overlay_name(line), unwanted) else line for line in lines]
    if needs.config:
        # The empty dtoverlay stops an earlier overlay from taking the dtparam lines as its own.
        ordered = sorted(needs.config, key=lambda line: line.startswith("dtoverlay"))
        clocks = [f"[{model_filter}]", *needs.clocks, "[all]"] if needs.clocks else []
        lines += [BEGIN, "[all]", "dtoverlay=", *ordered, *clocks, END]
    return "\n".join(lines) + "\n"


def without_own_block(config: str) -> list[str]:
    lines = config.splitlines()
    if BEGIN in lines and END in lines[lines.index(BEGIN) :]:
        del lines[lines.index(BEGIN) : lines.index(END, lines.index(BEGIN)) + 1]
    return lines


def _matches(text: str | None, patterns: Iterable[str]) -> bool:
    return any(re.fullmatch(pattern, text or "") for pattern in patterns)


def _overlay_name(line: str) -> str | None:
    key, _, value = line.strip().partition("=")
    return value.partition(",")[0] if key == "dtoverlay" else None


def updated_cmdline(cmdline: str, needs: BootNeeds) -> str:
    words = [word for word in cmdline.split() if not _matches(word, needs.unwanted_words)]
    for needed in needs.cmdline:
        key, _, value = needed.partition("=")
        if value.isdigit():
            given = [w.partition("=")[2] for w in words if w.partition("=")[0] == key]
            have, wanted = int(given[-1]) if given and given[-1].isdigit() else -1, int(value)
            # A size may be larger than asked, but "off" must be off.
            if have == wanted or have > wanted > 0:
                continue
            words = [word for word in words if word.partition("=")[0] != key]
        if needed not in words:
            words.append(needed)
    return cmdline if words == cmdline.split() else " ".join(words) + "\n"
