"""Warns of keys that do nothing, and of values that are valid but probably not what was meant."""

from collections.abc import Iterator

from universes.terms import SLOTS

from ..base.errors import quoted
from ..config.looks import WhiteLook
from ..config.problems import KeyPath, Report, locate
from ..config.schema import Patch, SegmentKeys
from ..leds.chips import Chip
from ..outputs.dpi import DpiSettings
from ..outputs.pio import PioSettings
from ..outputs.spi import SpiSettings
from ..outputs.ws281x import Ws281xSettings
from .local_time import DAY, LocalTime
from .plan import ChainPlan, SegmentPlan, mixer_of
from .zones import KELVIN_TOLERANCE

Remark = tuple[KeyPath, str]
_NO_EFFECT = "has no effect"
# The most seconds that a sender leaves between repeats of a still picture.
LONGEST_REPEAT = 4.1
# No time zone is further than this from the sun at any place that uses it.
_MOST_HOURS_FROM_SUN = 4


def remark_on(
    patch: Patch, chains: list[ChainPlan], chips: dict[str, Chip], report: Report
) -> None:
    """Add a warning to the report for each such key, with its line."""
    remarks = [*_patch_remarks(patch, chains, chips), *_schedule_remarks(patch)]
    for chain in chains:
        of_chain = (
            *_chain_remarks(chain),
            *_look_remarks(chain, patch),
            *_loss_level_remarks(chain, report.root),
            *_segment_remarks(chain, patch),
        )
        remarks += [(("chains", chain.index, *path), text) for path, text in of_chain]
    for path, text in dict.fromkeys(remarks):
        line, key = locate(report.root, path)
        report.warnings.append(f"line {line}: {key} {text}")


def _patch_remarks(
    patch: Patch, chains: list[ChainPlan], chips: dict[str, Chip]
) -> Iterator[Remark]:
    outputs = [c.settings.output for c in chains if isinstance(c.settings.output, DpiSettings)]
    if patch.hat and not any(output.port or output.enable_gpio for output in outputs):
        yield ("hat",), f"{_NO_EFFECT}, since no output is as in {{driver: dpi, port: 1}}"
    if (sacn := patch.inputs.sacn) and not sacn.sync:
        for key in sorted({"sync_universe", "on_sync_loss"} & sacn.model_fields_set):
            yield ("inputs", "sacn", key), f"{_NO_EFFECT} with 'sync: false'"
    for name, definition in patch.chips.items():
        if not any(chain.chip.name == name.lower() for chain in chains):
            yield ("chips", name), f"{_NO_EFFECT}, since no chain has that chip"
        for key in sorted({"cool", "warm", "amber"} & definition.model_fields_set):
            emitter = getattr(definition, key)
            if chips[name.lower()].kind != "wwa":
                yield ("chips", name, key), f"{_NO_EFFECT}, since the chip is not WWA"
            elif emitter.kelvin and emitter.x and emitter.y:
                yield ("chips", name, key, "kelvin"), f"{_NO_EFFECT} beside x and y"


def _schedule_remarks(patch: Patch) -> Iterator[Remark]:
    for index, entry in enumerate(patch.schedule):
        if entry.look and "loop" in entry.model_fields_set:
            yield ("schedule", index, "loop"), f"{_NO_EFFECT} on a look; it is for a sequence"
    if patch.standalone and any(entry.look for entry in patch.schedule):
        yield (
            ("standalone",),
            "stops on a chain at the schedule's first look, and does not start again by itself; "
            "to play it every day, give it an entry in the schedule",
        )
    if patch.location and patch.timezone:
        # Any recent moment will do, since daylight saving is small beside the limit.
        offset = LocalTime(patch.timezone).offset(1_767_225_600)
        days_from_sun = offset / DAY - patch.location.longitude / 360
        if abs(days_from_sun - round(days_from_sun)) * 24 > _MOST_HOURS_FROM_SUN:
            yield (
                ("location", "longitude"),
                f"is far from the time zone {patch.timezone}; check both, and give a longitude "
                "west of Greenwich as a negative number",
            )


def _chain_remarks(chain: ChainPlan) -> Iterator[Remark]:
    loss, output = chain.settings.on_loss, chain.settings.output
    unused = {
        "colour": loss.action in ("hold", "blackout"),
        "fade_time": loss.action != "fade",
        "scope": loss.action == "hold",
    }
    for key in (key for key in unused if unused[key] and key in loss.model_fields_set):
        yield ("on_loss", key), f"{_NO_EFFECT} with 'action: {loss.action}'"
    if isinstance(output, SpiSettings | PioSettings) and "/" not in output.device:
        meant = quoted(f"/dev/{output.device}")
        yield ("output", "device"), f"names a file in the working folder; did you mean {meant}?"
    if (
        isinstance(output, Ws281xSettings)
        and output.gpio == 10
        and "dma" in output.model_fields_set
    ):
        yield ("output", "dma"), f"{_NO_EFFECT} on GPIO 10"


def _look_remarks(chain: ChainPlan, patch: Patch) -> Iterator[Remark]:
    loss = chain.settings.on_loss
    loss_shows = loss.action != "hold" or patch.plays_sequences or patch.looks
    if loss.timeout <= LONGEST_REPEAT and loss_shows:
        yield (
            ("on_loss", "timeout"),
            f"is {loss.timeout:g} s, so a still picture may count as lost: senders repeat one "
            f"every second, and xLights only every {LONGEST_REPEAT:g} s. Give 5 or more",
        )
    for key, look in chain.looks.items():
        for segment in chain.segments if isinstance(look, WhiteLook) else ():
            low, high = mixer_of(chain, segment).white_range
            least, most = low / KELVIN_TOLERANCE, high * KELVIN_TOLERANCE
            if isinstance(look, WhiteLook) and not least <= look.kelvin <= most:
                yield (key,), f"is held to the {low:.0f} to {high:.0f} K that its segments have"


def _loss_level_remarks(chain: ChainPlan, root: object) -> Iterator[Remark]:
    """Warn of `on_loss: {colour, level}`, which looks like a dimmed colour but shows it at full."""
    assert isinstance(root, dict)
    typed = root["chains"][chain.index].get("on_loss")
    if isinstance(typed, dict) and {"colour", "level"} <= typed.keys():
        yield (
            ("on_loss", "level"),
            f"{_NO_EFFECT} beside 'colour'; give both inside it, as in "
            "'colour: {colour: amber, level: 30%}'",
        )


def _segment_remarks(chain: ChainPlan, patch: Patch) -> Iterator[Remark]:
    """Yield the remarks on segment keys.

    A key that is given on the chain gets one only if it applies to every segment that inherits it.
    """
    listed = chain.settings.segments or []
    given_keys = [segment.model_fields_set for segment in listed] or [set()]
    by_segment = [_remarks_by_key(segment, chain, patch) for segment in chain.segments]
    for number, (keys, texts) in enumerate(zip(given_keys, by_segment, strict=True)):
        yield from ((("segments", number, key), texts[key]) for key in texts if key in keys)
    for key in (key for key in SegmentKeys.model_fields if key in chain.settings.model_fields_set):
        inheritors = [
            texts for keys, texts in zip(given_keys, by_segment, strict=True) if key not in keys
        ]
        if not inheritors:
            yield (key,), f"{_NO_EFFECT}, since every segment has its own"
        elif all(key in texts for texts in inheritors):
            yield (key,), inheritors[0][key]
        elif key == "pixels" and len(listed) > 1:
            yield (
                (key,),
                f"is the length of each segment that gives none, so the chain has {chain.leds} "
                "LEDs; if it is the total, give each segment its own",
            )


def _remarks_by_key(segment: SegmentPlan, chain: ChainPlan, patch: Patch) -> dict[str, str]:
    """Return the remark that each key would get on this segment, whether or not it is given."""
    settings, kind, texts = segment.settings, segment.input, {}
    if kind != "dimmer":
        texts["kelvin"] = f"{_NO_EFFECT} with 'input: {kind}'; it needs 'input: dimmer'"
    if not mixer_of(chain, segment).picks_a_white:
        texts["cct_range"] = f"{_NO_EFFECT} with 'input: {kind}'; it needs 'input: cct'"
        if not (kind == "dimmer" and settings.kelvin and chain.chip.kind == "wwa"):
            texts["cct_mode"] = texts["cct_range"]
    if settings.zigzag == 1 or settings.zigzag >= len(segment.sources):
        texts["zigzag"] = f"{_NO_EFFECT}; give the LEDs in one run, which is fewer than 'pixels'"
    # `ddp_channel` also numbers a sequence's channels.
    numbers_sequences = patch.plays_sequences or chain.settings.xlights_port is not None
    if patch.inputs.ddp is None and not numbers_sequences:
        texts["ddp_channel"] = f"{_NO_EFFECT}, since DDP is off"
    size, width = settings.universe_size, segment.slots.shape[1]
    if settings.universe_sizes:
        texts["universe_size"] = f"{_NO_EFFECT} beside 'universe_sizes'"
    elif size and width > 1 and size == SLOTS // width:
        texts["universe_size"] = (
            f"counts channels, not pixels; for {size} pixels, give {size * width}"
        )
    return texts
