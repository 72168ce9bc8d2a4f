"""Chooses the chain to test, and checks every reason to refuse before anything is sent."""

from dataclasses import dataclass

from ..base.errors import Fault, FaultError, UsageError, quoted, suggest
from ..outputs.base import Output
from ..outputs.spi import SpiOutput
from ..outputs.spi_buses import bus_claims
from ..patch.plan import ChainPlan, Plan, TransferPlan
from ..pi.boards import Board
from ..pi.host import Host
from .jumper import SAMPLING_BUS, data_pin
from .needs import refuse_shared_pins, sampler_faults
from .pattern import known_frame


@dataclass(frozen=True)
class ChainUnderTest:
    """The chain under test, with its pin and the frame to send."""

    chain: ChainPlan
    transfer: TransferPlan
    board: Board
    gpio: int
    frame: bytes

    @property
    def output(self) -> Output:
        return self.transfer.output

    @property
    def frames(self) -> list[bytes]:
        """One frame for each chain of the transfer.

        The other chains stay dark, so that a jumper on the wrong pin cannot pass.
        """
        chains = self.transfer.chains
        return [self.frame if chain is self.chain else bytes(chain.strand.size) for chain in chains]

    @property
    def on_sampling_bus(self) -> bool:
        return self.chain.data_line == SAMPLING_BUS


def pins_to_lock(plan: Plan) -> set[str]:
    """Return the pins and buses to lock: those of SPI0 and of every wired chain.

    A bridge that runs on any of those chains could be drawing on the same supply.
    """
    wired = (plan.transfer_of(chain).claims for chain in wired_chains(plan))
    return bus_claims(0, plan.board).union(*wired)


def wired_chains(plan: Plan) -> list[ChainPlan]:
    """Return the chains that have a real output, not a virtual one."""
    return [chain for chain in plan.chains if plan.transfer_of(chain).output.waveform]


def choose_chain(plan: Plan, name: str | None, board: Board | None) -> ChainUnderTest:
    """Choose the named chain, or else the first that has a pin. Raise if it cannot be tested."""
    chains = {chain.name: chain for chain in plan.chains}
    if name is not None and name not in chains:
        raise UsageError(f"the patch has no chain {quoted(name)}; {suggest(name, chains)}")
    wired = wired_chains(plan)
    chain = (wired or plan.chains)[0] if name is None else chains[name]
    name = quoted(chain.name)
    if chain not in wired:
        raise UsageError(
            f"{name} has a virtual output, so there is no pin to measure. "
            "Fix: give it a real driver, or name another chain with --chain"
        )
    if board is None:
        raise FaultError(
            "this is not a Raspberry Pi, so there is no header to measure",
            "run verify on the Pi that drives the LEDs",
        )
    transfer = plan.transfer_of(chain)
    if chain.data_line == SAMPLING_BUS and not isinstance(transfer.output, SpiOutput):
        raise UsageError(
            f"{name} is on the sampling bus, where only the spi driver's bytes can be read back. "
            "Fix: set its output to {driver: spi}, which uses the same pin"
        )
    refuse_shared_pins(plan, board)
    gpio = data_pin(chain.settings.output, board)
    if gpio is None:
        raise UsageError(
            f"the patch does not say which pin {name} uses. Fix: add 'gpio:' to its output, "
            "or for the spi driver, give 'device' as /dev/spidevN.0"
        )
    return ChainUnderTest(chain, transfer, board, gpio, known_frame(plan, chain))


def setup_faults(subject: ChainUnderTest, host: Host) -> list[Fault]:
    """Return the faults of the output and of the sampler. A fault of both is listed once."""
    output_faults = subject.output.faults(host)
    reported = {
        text for fault in output_faults if fault.fatal for text in (fault.problem, fault.fix)
    }
    return output_faults + [
        fault for fault in sampler_faults(host) if not {fault.problem, fault.fix} & reported
    ]
