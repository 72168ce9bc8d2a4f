"""Resolves zones and looks to chains, and checks the names that they and the schedule use."""

from collections.abc import Collection, Iterable, Mapping
from colorsys import rgb_to_hsv
from difflib import get_close_matches

from ..base.errors import listed, quoted
from ..config.looks import MAX_KELVIN, MIN_KELVIN, ColourLook, LevelsLook, Look, WhiteLook
from ..config.problems import MAX_SHOWN, KeyPath, ProblemCode, Report
from ..config.schema import MAX_LOOK_CHAINS, Patch
from .plan import ChainPlan

ZoneChains = Mapping[str, tuple[ChainPlan, ...]]

# Emitter temperatures are computed, so a figure from the datasheet may be a little outside.
KELVIN_TOLERANCE = 1.02
# What a WWA chip can come close to: the lowest and highest hue in degrees, and the most saturation.
_NEAR_WHITES = (
    (0, 360, 0.2),  # white with a slight tint
    (15, 55, 1.0),  # warm whites and amber
    (200, 240, 0.35),  # cool whites
)


def why_not_possible(look: Look, chain: ChainPlan) -> str | None:
    """Return "cause; fix" if a chain cannot make a look, or None if it can."""
    if isinstance(look, LevelsLook):
        return why_levels_do_not_fit(look, chain)
    if isinstance(look, WhiteLook):
        low, high = chain.white_range
        if low / KELVIN_TOLERANCE <= look.kelvin <= high * KELVIN_TOLERANCE:
            return None
        fix = f"give {low:.0f} to {high:.0f}"
        if low > high:
            fix = "give its segments the same 'cct_range'"
        return f"the chain {quoted(chain.name)} cannot make {look.kelvin:g} K; {fix}"
    colour = look.colour if isinstance(look, ColourLook) else look
    if chain.chip.kind != "wwa" or _is_near_white(colour):
        return None
    return (
        f"the chain {quoted(chain.name)} has only white and amber LEDs, so it cannot make "
        f"#{bytes(colour).hex()}; give a white such as {{kelvin: 2700}}, or amber"
    )


def why_levels_do_not_fit(look: LevelsLook, chain: ChainPlan) -> str | None:
    """Return "cause; fix" if a look has the wrong number of levels for one of the segments."""
    for segment in chain.segments:
        if len(look.levels) not in (1, segment.slots.shape[1]):
            return (
                f"has {len(look.levels)} levels, but a pixel of {quoted(segment.name)} takes "
                f"{segment.slots.shape[1]}; give that many, or one for all"
            )
    return None


def _is_near_white(colour: tuple[int, ...]) -> bool:
    hue, saturation, _ = rgb_to_hsv(*colour)
    return any(low <= hue * 360 <= high and saturation <= most for low, high, most in _NEAR_WHITES)


def kelvin_range(chains: Iterable[ChainPlan]) -> tuple[float, float]:
    """Return the warmest and coolest white that all these chains can make.

    If they have no white in common, the first figure is above the second.
    """
    ranges = [(MIN_KELVIN, MAX_KELVIN), *(chain.white_range for chain in chains)]
    return float(max(low for low, _ in ranges)), float(min(high for _, high in ranges))


def name_advice(typed: str, names: Collection[str]) -> str:
    """Return a hint that gives the name closest to a wrong one, or else lists some names."""
    by_lower_case = {name.lower(): name for name in names}
    if close := get_close_matches(typed.lower(), by_lower_case, n=1):
        return f"did you mean {quoted(by_lower_case[close[0]])}?"
    return f"use one of: {listed(list(names), most=12)}"


def plan_zones(patch: Patch, chains: list[ChainPlan], report: Report) -> ZoneChains:
    """Return the named zones, and then each chain as a zone of its own name."""
    by_name = {chain.name: chain for chain in chains}
    all_chains_known = not _has_errors(report, "chains")
    zones = {}
    for name, settings in patch.zones.items():
        if name in by_name and set(settings.chains) != {name}:
            report.error(
                ("zones", name),
                ProblemCode.CONFLICT,
                f"the chain {quoted(name)} is already a zone of that name; rename this zone",
            )
        for number, member in enumerate(settings.chains):
            if member not in by_name and all_chains_known:
                _report_unknown(report, ("zones", name, "chains", number), "chain", member, by_name)
        members = dict.fromkeys(settings.chains)
        zones[name] = tuple(by_name[member] for member in members if member in by_name)
    return zones | {chain.name: (chain,) for chain in chains}


def plan_looks(patch: Patch, zones: ZoneChains, report: Report) -> dict[str, dict[str, Look]]:
    """Return each look by the names of its chains. Where its zones overlap, the later one wins."""
    count = sum(len(zones.get(zone, ())) for look in patch.looks.values() for zone in look)
    if count > MAX_LOOK_CHAINS:
        report.error(
            ("looks",),
            ProblemCode.OVER_LIMIT,
            f"the looks set {count} chains in all, which is over the limit of {MAX_LOOK_CHAINS}; "
            "use fewer looks",
        )
        return {}
    all_zones_known = not _has_errors(report, "chains") and not _is_left_out(patch, report, "zones")
    looks = {}
    for name, by_zone in patch.looks.items():
        for zone in by_zone:
            if zone not in zones and all_zones_known:
                _report_unknown(report, ("looks", name, zone), "zone", zone, zones)
        winning_zone = {chain: zone for zone in by_zone for chain in zones.get(zone, ())}
        faults: dict[str, str] = {}
        for chain, zone in winning_zone.items():
            if zone not in faults and (why := why_not_possible(by_zone[zone], chain)):
                faults[zone] = why
        for zone, why in faults.items():
            report.error(("looks", name, zone), ProblemCode.UNSUPPORTED, why)
        looks[name] = {chain.name: by_zone[zone] for chain, zone in winning_zone.items()}
    return looks


def check_schedule(patch: Patch, report: Report) -> None:
    """Check that each entry has one thing to show, that its look exists, and that its time can."""
    for index, entry in enumerate(patch.schedule):
        path: KeyPath = ("schedule", index)
        if entry.look and entry.sequence:
            message = "has both a look and a sequence; make them two entries"
            report.error(path, ProblemCode.CONFLICT, message)
        elif not entry.look and not entry.sequence:
            message = "has nothing to show; add 'look:' or 'sequence:'"
            report.error(path, ProblemCode.MISSING_KEY, message)
        if entry.look not in (None, *patch.looks) and not _is_left_out(patch, report, "looks"):
            _report_unknown(report, (*path, "look"), "look", str(entry.look), patch.looks)
        if entry.at.sun and not patch.location and not _is_left_out(patch, report, "location"):
            report.error(
                (*path, "at"),
                ProblemCode.MISSING_KEY,
                f"the time of {entry.at.sun} depends on the place; add yours at the top, as in "
                "'location: {latitude: 51.5, longitude: -0.13}'",
            )


def _has_errors(report: Report, key: str) -> bool:
    """Tell whether there is an error at a top-level list, or in one of its items."""
    return any(problem.key.partition("[")[0] == key for problem in report.errors)


def _is_left_out(patch: Patch, report: Report, key: str) -> bool:
    """Tell whether the file has a top-level key that the patch lacks because it is not valid."""
    return isinstance(report.root, dict) and key in report.root.keys() - patch.model_fields_set


def _report_unknown(
    report: Report, path: KeyPath, kind: str, typed: str, names: Collection[str]
) -> None:
    # Looking for the nearest name is slow, and only the first errors are shown.
    can_suggest = names and len(report.errors) < MAX_SHOWN
    fix = name_advice(typed, names) if can_suggest else f"add it under '{kind}s:'"
    report.error(path, ProblemCode.INVALID_VALUE, f"unknown {kind} {quoted(typed)}; {fix}")
