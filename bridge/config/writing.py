"""Values written as YAML, for the patches that commands make."""

import yaml

from ..errors import printable


def flow(value: object) -> str:
    """A value on one line, quoted where YAML needs it."""
    listed = yaml.safe_dump(
        [value], default_flow_style=True, sort_keys=False, allow_unicode=True, width=float("inf")
    )
    return listed.strip()[1:-1]


def comment(text: str) -> str:
    return f"# {printable(text)}"
