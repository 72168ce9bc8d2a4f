"""Finds each dpi chain's pin, from its HAT's port where it names one, and its enable pin."""

from ..config.problems import ProblemCode, Report, YamlMapping
from ..config.schema import ChainSettings
from ..outputs.dpi import DpiSettings
from ..pi.hats import HATS, Hat
from .addressing import BadKey


def with_pins(
    chains: dict[int, ChainSettings], hat: str | None, report: Report
) -> dict[int, ChainSettings]:
    """Return the chains with `gpio` set on each dpi output, less those whose pin is not known."""
    # An unknown HAT has been reported already, so its ports are not reported too.
    hat_is_unknown = hat is None and isinstance(report.root, YamlMapping) and "hat" in report.root
    known_hat = HATS.get(hat or "")
    enable_pins = known_hat.enable_by_data_pin if known_hat else {}
    placed = {}
    for index, chain in chains.items():
        if not isinstance(output := chain.output, DpiSettings):
            placed[index] = chain
        elif not (hat_is_unknown and output.port):
            try:
                pin = _pin(output, known_hat)
                output = output.on_pins(pin, enable_pins.get(pin))
                placed[index] = chain.model_copy(update={"output": output})
            except BadKey as error:
                report.error(("chains", index, "output", error.key), error.code, str(error))
    return placed


def _pin(output: DpiSettings, hat: Hat | None) -> int:
    if output.port is None:
        if output.gpio is None:
            raise BadKey(
                "gpio",
                ProblemCode.MISSING_KEY,
                "is missing; add 'gpio:' from 4 to 27, or 'port:' for a HAT",
            )
        return output.gpio
    if hat is None:
        raise BadKey(
            "port",
            ProblemCode.MISSING_KEY,
            "no HAT is named; add 'hat:' at the top, as `pixelbridge hats` lists",
        )
    if output.port > len(hat.pins):
        raise BadKey(
            "port",
            ProblemCode.INVALID_VALUE,
            f"the {hat.title} has no such port; give 1 to {len(hat.pins)}",
        )
    if output.gpio not in (None, pin := hat.pins[output.port - 1]):
        raise BadKey(
            "gpio",
            ProblemCode.CONFLICT,
            f"port {output.port} of the {hat.title} is GPIO {pin}; remove one",
        )
    return pin
