"""The `pixelbridge export` command, which writes a patch as fixtures for a console."""

from pathlib import Path

import click

from ..base.files import write_file
from ..export.formats import FORMATS, export_fixtures
from ..patch.load import load_plan
from .common import FILE, patch_argument, say


@click.command()
@click.argument("file_format", metavar="|".join(FORMATS), type=click.Choice(FORMATS))
@patch_argument
@click.option("-o", "--output", type=FILE, required=True, help="Write the file here.")
@click.option("--force", is_flag=True, help="Let -o overwrite a file.")
def export(file_format: str, patch: Path, output: Path, force: bool) -> None:
    """Write a patch as fixtures for a console."""
    content, notes = export_fixtures(load_plan(patch), file_format)
    # `write_file` encodes this back to the same bytes.
    write_file(output, content.decode("utf-8", "surrogateescape"), overwrite=force)
    for note in notes:
        say(f"note: {note}", err=True)
    say(f"Wrote {output}.", err=True)
