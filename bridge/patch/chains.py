"""Plans chains and segments: resolves defaults, lays out addresses and cross-checks keys."""

from collections.abc import Iterator

from ..base.errors import quoted
from ..config.looks import LevelsLook
from ..config.problems import KeyPath, ProblemCode, Report
from ..config.schema import MAX_CHAIN_LEDS, MAX_LEDS, ChainSettings, Segment, SegmentKeys
from ..leds.chips import Chip, kind_of
from ..leds.mixer import WIDTHS
from ..leds.white import emitter_range
from .addressing import BadKey, input_slots, led_sources
from .plan import ChainPlan, SegmentPlan
from .zones import KELVIN_TOLERANCE, why_levels_do_not_fit


def plan_chains(
    chains: dict[int, ChainSettings], chips: dict[str, Chip], report: Report
) -> list[ChainPlan]:
    """Return the plans of the chains that have no errors, and report the errors of the others."""
    planner = _Planner(report)
    plans: dict[str, ChainPlan] = {}
    for index, chain in chains.items():
        if index and index - 1 not in chains:
            planner.skip_faulty_segment()
        name = chain_name(index, chain)
        if name in plans:
            report.error(
                ("chains", index, "name"),
                ProblemCode.CONFLICT,
                f"two chains are named {quoted(name)}; rename one",
            )
        if chain.on_loss.action == "colour" and chain.on_loss.colour is None:
            report.error(
                ("chains", index, "on_loss"),
                ProblemCode.MISSING_KEY,
                'names no colour; add colour: "#ff8000"',
            )
        if plan := planner.chain(index, name, chain, chips[chain.chip]):
            plans[name] = plan
            _check_looks(plan, report)
    return list(plans.values())


def chain_name(index: int, chain: ChainSettings) -> str:
    return chain.name or f"chain-{index + 1}"


def segment_settings(chain: ChainSettings) -> Iterator[tuple[Segment, set[str]]]:
    """Yield each segment's full settings, and the keys that it takes from its chain."""
    defaults = chain.model_fields_set & SegmentKeys.model_fields.keys()
    for segment in chain.segments or [Segment()]:
        inherited = defaults - segment.model_fields_set
        if segment.universe_size:
            inherited.discard("universe_sizes")
        yield segment.model_copy(update={key: getattr(chain, key) for key in inherited}), inherited


def _check_looks(chain: ChainPlan, report: Report) -> None:
    for key, look in chain.looks.items():
        if isinstance(look, LevelsLook) and (why := why_levels_do_not_fit(look, chain)):
            report.error(("chains", chain.index, key), ProblemCode.CONFLICT, why)


class _Planner:
    """Plans chains in order, since a segment with no address follows the one before it."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self._last_slot: int | None = None
        self._leds = 0

    def skip_faulty_segment(self) -> None:
        """Note a faulty segment, so that the next is not blamed for having no address to follow."""
        self._last_slot = self._last_slot or 0

    def chain(self, index: int, name: str, chain: ChainSettings, chip: Chip) -> ChainPlan | None:
        path: KeyPath = ("chains", index)
        errors = len(self._report.errors)
        segments: list[SegmentPlan] = []
        for number, (settings, inherited) in enumerate(segment_settings(chain)):
            label = settings.name or (f"{name} {number + 1}" if chain.segments else name)
            try:
                segments.append(self._segment(label, settings, chip, segments))
            except BadKey as error:
                self.skip_faulty_segment()
                on_chain = error.key in inherited or not chain.segments
                place = path if on_chain else (*path, "segments", number)
                self._report.error((*place, error.key), error.code, str(error))
                if self._leds > MAX_LEDS:
                    self._report.raise_errors()
        if len(self._report.errors) > errors:
            return None
        return ChainPlan(index, name, chip, chain, tuple(segments))

    def _segment(
        self, name: str, settings: Segment, chip: Chip, before: list[SegmentPlan]
    ) -> SegmentPlan:
        if settings.pixels is None:
            raise BadKey(
                "pixels",
                ProblemCode.MISSING_KEY,
                "is missing; add 'pixels:' with the number of lit LEDs",
            )
        first_led = (before[-1].leds.stop if before else 0) + settings.skip
        self._leds += settings.skip + settings.pixels
        for count, limit, what in (
            (first_led + settings.pixels, MAX_CHAIN_LEDS, "chain"),
            (self._leds, MAX_LEDS, "patch"),
        ):
            if count > limit:
                raise BadKey(
                    "pixels",
                    ProblemCode.OVER_LIMIT,
                    f"takes the {what} past its limit of {limit} LEDs; split it",
                )
        _check_colour(settings, chip)
        kind = settings.input or chip.kind
        pixels = -(-settings.pixels // settings.group)
        slots = input_slots(settings, pixels, WIDTHS[kind], self._last_slot)
        self._last_slot = int(slots[-1, -1])
        sources = led_sources(
            settings.pixels,
            settings.group,
            settings.zigzag,
            settings.reverse,
            zigzag_whole_runs=settings.zigzag_whole_runs,
        )
        return SegmentPlan(
            name, settings, kind, settings.order or chip.order, first_led, slots, sources
        )


def _check_colour(settings: Segment, chip: Chip) -> None:
    """Check a segment's colour keys against the emitters that its chip has."""
    if settings.order and kind_of(settings.order) != chip.kind:
        raise BadKey(
            "order",
            ProblemCode.CONFLICT,
            f"{chip.name} has the emitters {chip.emitters}; arrange those letters, as in "
            f"{chip.order}, or choose another chip",
        )
    if settings.balance is not None and len(settings.balance) != len(chip.emitters):
        raise BadKey(
            "balance",
            ProblemCode.CONFLICT,
            f"give one figure for each of {', '.join(chip.emitters)}",
        )
    if chip.kind == "wwa":
        warmest, coolest = emitter_range(chip.whites)
        for key, asked in (("cct_range", settings.cct_range or ()), ("kelvin", [settings.kelvin])):
            for kelvin in filter(None, asked):
                if not warmest / KELVIN_TOLERANCE <= kelvin <= coolest * KELVIN_TOLERANCE:
                    raise BadKey(
                        key,
                        ProblemCode.UNSUPPORTED,
                        f"{chip.name} cannot make {kelvin:g} K; stay within {warmest:.0f} to "
                        f"{coolest:.0f}",
                    )
