"""Assigns chains to outputs, and checks shared transfers, conflicts and frame rates."""

from collections import Counter

from ..base.errors import listed, quoted
from ..config.problems import ProblemCode, Report
from ..outputs import DRIVERS
from ..outputs.base import Output, UnsuitableOutput
from ..outputs.spi import SpiOutput
from ..pi.boards import Board
from ..pi.dma import RP1_CHANNELS
from .plan import ChainPlan, TransferPlan

SMOOTH_FPS = 30
DITHER_FPS = 100
_MOST_BUSES = 3


def plan_transfers(
    chains: list[ChainPlan], board: Board | None, report: Report
) -> list[TransferPlan]:
    """Return one transfer for each output, with the chains that it sends together."""
    owners: dict[str, ChainPlan] = {}
    groups: dict[str | int, list[ChainPlan]] = {}
    for chain in chains:
        settings = chain.settings.output
        if _claim(settings.claims(board), chain, owners, report):
            groups.setdefault(chain.transfer_key, []).append(chain)
    transfers = []
    counts = Counter[str]()
    for sharing in groups.values():
        driver, path = sharing[0].settings.output.driver, ("chains", sharing[-1].index, "output")
        try:
            output = DRIVERS[driver]([chain.strand for chain in sharing], board)
        except UnsuitableOutput as error:
            report.error(path, ProblemCode.UNSUPPORTED, str(error))
            continue
        counts[driver] += 1
        if output.max_per_board and counts[driver] > output.max_per_board:
            report.error(
                path,
                ProblemCode.OVER_LIMIT,
                f"at most {output.max_per_board} chains can use {driver}; move this one",
            )
        _claim(output.claims() - output.non_fatal_claims(), sharing[0], owners, report)
        transfers.append(TransferPlan(output, tuple(sharing)))
    _bar_clashing_outputs(transfers, owners)
    for transfer in transfers:
        _check_timing(transfer, report)
    return transfers


def _bar_clashing_outputs(transfers: list[TransferPlan], owners: dict[str, ChainPlan]) -> None:
    """Keep outputs that clash from opening. The earlier chain in the patch wins.

    Earlier releases accepted these clashes, so they cannot be errors.
    """
    channels = buses = 0
    for transfer in transfers:
        output = transfer.output
        for claim in sorted(output.non_fatal_claims() & owners.keys()):
            owner = quoted(owners[claim].name)
            fix = f"move {owner} to another pin, since this is the enable pin of a HAT's port"
            output.add_hazard(
                f"it needs {claim}, as {owner} does",
                "use spidevN.0" if isinstance(output, SpiOutput) else fix,
            )
        if output.board and output.board.has_pio and not output.hazards:
            is_bus = isinstance(output, SpiOutput)
            if channels + output.rp1_channels > RP1_CHANNELS or buses + is_bus > _MOST_BUSES:
                output.add_hazard(
                    "a Pi 5 has no DMA channel left for it: there are enough for 4 pio and 2 spi "
                    "chains, or 2 and 3",
                    "move it to another output",
                )
            else:
                channels, buses = channels + output.rp1_channels, buses + is_bus


def _claim(
    claims: set[str], chain: ChainPlan, owners: dict[str, ChainPlan], report: Report
) -> bool:
    """Record a chain as the owner of pins and buses, or report a conflict and return False."""
    # A bus explains a conflict better than one of its pins does.
    taken = sorted(claims & owners.keys(), key=lambda claim: (not claim.startswith("SPI"), claim))
    if taken:
        fix = "set 'dma' to another channel" if taken[0].startswith("DMA") else "give each its own"
        report.error(
            ("chains", chain.index, "output"),
            ProblemCode.CONFLICT,
            f"{quoted(chain.name)} and {quoted(owners[taken[0]].name)} both need {taken[0]}; {fix}",
        )
        return False
    owners.update(dict.fromkeys(claims, chain))
    return True


def longest_chain(output: Output, chain: ChainPlan, fps: float) -> int:
    """Return the most LEDs of this chain's chip that the output can send at this rate."""
    return output.max_frame_size(1 / fps) // len(chain.chip.order)


def _check_timing(transfer: TransferPlan, report: Report) -> None:
    """Report what there is to say about a transfer's frame rate and pulse timing."""
    output = transfer.output
    top = transfer.top_fps
    names = listed([quoted(chain.name) for chain in transfer.chains])
    report.warnings.extend(f"{names}: {warning}" for warning in output.warnings())
    report.warnings.extend(f"{names} will not open: {hazard}" for hazard in output.hazards)
    if len(transfer.chains) > 1:
        pace = "both run at the slower" if len(transfer.chains) == 2 else "all run at the slowest"
        report.notes.append(
            f"{names} share one {transfer.chains[0].transfer_key} transfer, so {pace} one's rate, "
            f"{1 / transfer.interval:.1f} fps at most"
        )
    report.notes.extend(output.notes())
    for chain in transfer.chains:
        fps, name = chain.settings.fps, quoted(chain.name)
        if fps and fps * output.period > 1:
            too_fast = (
                f"the wire cannot carry {fps:g} fps: the top rate for {names} is {top} fps; lower "
                f"it, or shorten the chain to {longest_chain(output, chain, fps)} pixels"
            )
            if fps * output.first_release_period > 1:
                report.error(("chains", chain.index, "fps"), ProblemCode.UNSUPPORTED, too_fast)
            else:
                report.warnings.append(too_fast)
        elif not fps and chain.leds > longest_chain(output, chain, SMOOTH_FPS):
            report.warnings.append(
                f"{name} is too long for {SMOOTH_FPS} fps and will run at {top} fps; "
                f"{longest_chain(output, chain, SMOOTH_FPS)} pixels or fewer would reach it"
            )
        if chain.settings.dither and transfer.interval > 1 / DITHER_FPS:
            # It is rounded down, so that it is never said to be the rate that is needed.
            rate = int(1 / transfer.interval + 0.001)
            where = ", on every dpi chain" if output.scans else ""
            report.warnings.append(
                f"{name} dithers at only {rate} fps, which may flicker; it needs {DITHER_FPS} fps, "
                f"so {longest_chain(output, chain, DITHER_FPS)} pixels at most{where}"
            )
        waveform = output.waveform_for(chain.chip)
        margins = waveform.margins(chain.chip) if waveform else {}
        outside = [f"{pulse} by {-m * 1000:.0f} ns" for pulse, m in margins.items() if m < -1e-6]
        if outside:
            report.warnings.append(
                f"{name}: pulses are outside {chain.chip.name}'s timing ({', '.join(outside)}). "
                "It often works; the spi driver keeps inside"
            )
