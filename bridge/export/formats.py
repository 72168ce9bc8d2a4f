"""The export formats. Each one's module, and so its library, is imported only when it is used."""

from importlib import import_module

from ..patch.plan import Plan
from .fixtures import list_fixtures

FORMATS = ("mvr", "gdtf", "qxf")


def export_fixtures(plan: Plan, file_format: str) -> tuple[bytes, list[str]]:
    """Return a plan's file in one of `FORMATS`, and notes on what the format cannot express."""
    content, notes = import_module(f".{file_format}", __package__).write(list_fixtures(plan))
    return content, notes
