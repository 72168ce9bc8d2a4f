"""`pixelbridge release-pins`. It imports little, since every stop of the service waits for it."""

import click

from ..base.errors import FaultError
from ..pi import pinctrl
from ..pi.hats import enable_pins_in_use
from ..pi.host import Host
from ..scheduler.locks import PinLocks


@click.command("release-pins")
def release_pins() -> None:
    """Set the dpi driver's pins low again after a crash."""
    host, locks = Host(), PinLocks()
    # Without pixelbridge's overlay, any routed pins belong to a real screen.
    if not host.names_in(pinctrl.DPI_PANEL):
        return
    try:
        locks.hold({pinctrl.DPI_CLAIM})
    except FaultError:
        click.echo("A pixelbridge is driving the pins, so they were left alone.")
        return
    routed = pinctrl.routed_to_dpi(host)
    enables = enable_pins_in_use(pinctrl.set_up_at_boot(host), routed)
    if pins := sorted({*routed, *enables.intersection(pinctrl.held_high(host))}):
        pinctrl.hold_low(host, pins)
        click.echo(f"GPIO {', '.join(map(str, pins))} are low again.")
