"""The commands that give the running patch as fixtures for a console."""

from .backup_commands import Download
from .command import ReadCommand


class ExportMvr(ReadCommand[Download]):
    """Download the running patch as an MVR scene, with each fixture at its address."""


class ExportGdtf(ReadCommand[Download]):
    """Download the running patch as a GDTF fixture type, with a mode for each fixture."""


class ExportQxf(ReadCommand[Download]):
    """Download the running patch as a QLC+ fixture definition, with a mode for each fixture."""
