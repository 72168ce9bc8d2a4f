"""Checks a package's needs against the packages that an image has."""

import re

from bridge.base.errors import UserError

from .tools import run


def installed_packages(status: str) -> dict[str, dict[str, str]]:
    """Return the fields of each installed package, from the text of dpkg's status file."""
    entries = (dict(re.findall(r"^(\S+): (.*)", text, re.M)) for text in status.split("\n\n"))
    return {e["Package"]: e for e in entries if e.get("Status", "").endswith(" ok installed")}


def unmet(depends: str, installed: dict[str, dict[str, str]]) -> list[str]:
    """Return the parts of a Depends field that no installed package meets."""
    needs = [need.strip() for need in depends.split(",") if need.strip()]
    return [need for need in needs if not any(_is_met(n, installed) for n in need.split("|"))]


def _is_met(need: str, installed: dict[str, dict[str, str]]) -> bool:
    name, *condition = re.sub("[()]", " ", need).split()
    if name not in installed:
        return False
    try:
        if condition:
            run("dpkg", "--compare-versions", installed[name]["Version"], *condition)
    except UserError:
        return False
    return True
