"""`pixelbridge save-clock`. It imports little, since the service waits for it at boot."""

from pathlib import Path

import click

from ..base.errors import FaultError
from ..base.files import write_file
from ..pi.firmware import MAILBOX, ask_core_clock
from ..pi.host import Host


@click.command("save-clock")
@click.argument("file", type=click.Path(path_type=Path, readable=False))
def save_clock(file: Path) -> None:
    """Save the core clock's range for the service, which cannot ask the firmware."""
    host = Host()
    if not host.spi_uses_core_clock:
        click.echo("SPI does not depend on the core clock here, so nothing was saved.")
        return
    if (clock := ask_core_clock(host.path(MAILBOX))) is None:
        raise FaultError(
            f"the firmware did not give the core clock's range through {MAILBOX}",
            "run this as root, on Raspberry Pi OS's own kernel",
        )
    write_file(file, clock.to_text(), overwrite=True)
    click.echo(f"The core clock runs from {clock.min_hz} to {clock.max_hz} Hz.")
