"""Describes the commands and the public Python names. Run as a script, it prints them as JSON."""

import json

import click

import bridge
import universes
from bridge.cli import pixelbridge


def describe():
    names = {package.__name__: list(package.__all__) for package in (bridge, universes)}
    return {"names": names, "commands": dict(_commands("pixelbridge", pixelbridge, None))}


def _commands(path, command, parent):
    """Yields each command with its options, by every spelling, and its arguments, by position."""
    context = click.Context(command, parent, **command.context_settings)
    params = command.get_params(context)
    arguments = [each for each in params if isinstance(each, click.Argument)]
    described = {f"argument {n}": _parameter(each) for n, each in enumerate(arguments, 1)}
    for option in (each for each in params if isinstance(each, click.Option)):
        described |= dict.fromkeys(option.opts + option.secondary_opts, _parameter(option))
    yield path, described
    if isinstance(command, click.Group):
        for name in command.list_commands(context):
            yield from _commands(f"{path} {name}", command.get_command(context, name), context)


def _parameter(parameter):
    facts = parameter.to_info_dict()
    kind = facts["type"]
    described = {
        "values": 0 if facts.get("is_flag") or facts.get("count") else facts["nargs"],
        "repeats": facts["multiple"],
        "required": facts["required"],
        "default": json.loads(json.dumps(facts["default"], default=str)),
    }
    if "choices" in kind:
        described |= {"choices": list(kind["choices"]), "any_case": not kind["case_sensitive"]}
    if isinstance(parameter.type, click.types.IntParamType):
        described["whole"] = True
    return described | {end: kind[end] for end in ("min", "max") if kind.get(end) is not None}


if __name__ == "__main__":
    print(json.dumps(describe()))
