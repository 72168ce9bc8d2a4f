"""The fields and types of a JSON value, and what a later release may not change in them."""

_TYPES = {
    type(None): "null",
    bool: "boolean",
    int: "integer",
    float: "number",
    str: "string",
    list: "list",
    dict: "object",
}
# What these hold depends on the machine that runs the bridge.
_ALSO = {".machine.model": {"string", "null"}, ".machine.temperature_c": {"number", "null"}}
# These are fractions for some chips and outputs, so a whole one is no promise.
_FRACTIONS = (".chip_reset_us", ".scan_wait_ms")


def shape(value):
    """Maps each path, such as ".chains[].fps", to its types, such as "null|number".

    A field that some items of a list lack also has the type "absent".
    """
    return dict(_paths("", [value], 1))


def _paths(path, values, expected):
    types = {_TYPES[type(value)] for value in values}
    yield path or ".", "|".join(sorted(types | ({"absent"} if len(values) < expected else set())))
    objects = [value for value in values if isinstance(value, dict)]
    for key in dict.fromkeys(key for each in objects for key in each):
        found = [each[key] for each in objects if key in each]
        yield from _paths(f"{path}.{key}", found, len(objects))
    if items := [item for value in values if isinstance(value, list) for item in value]:
        yield from _paths(f"{path}[]", items, 0)


def breaks(then, now):
    """Yields a line for each field that has been dropped or retyped."""
    for path, old in then.items():
        allowed = set(old.split("|")) | _ALSO.get(path, set())
        if "number" in allowed or path.endswith(_FRACTIONS):
            allowed |= {"integer", "number"}
        if path in now:
            if not set(now[path].split("|")) <= allowed:
                yield f"{path} was {old}, and is {now[path]}"
        # A list of messages or of the machine's addresses may be empty.
        elif not (path.endswith("[]") and old == "string"):
            yield f"{path} is gone"
