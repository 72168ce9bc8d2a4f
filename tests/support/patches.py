"""Short ways to write the patches that tests need."""

import yaml

from bridge.patch.load import plan_from_text

_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)


def chain(**keys):
    plain = {"chip": "sk6812-mini-e", "output": {"driver": "virtual"}}
    if "segments" not in keys:
        plain |= {"pixels": 1, "universe": 1}
    return {key: value for key, value in (plain | keys).items() if value is not None}


def patch_text(*chains, **top):
    return yaml.dump({**top, "chains": list(chains)}, Dumper=_DUMPER, sort_keys=False)


def plan(*chains, **top):
    return plan_from_text(patch_text(*chains, **top))


def on_loopback(inputs=None):
    """Top-level keys that keep a bridge on loopback, on ports that the kernel picks."""
    inputs = {"bind": "127.0.0.1", **(inputs or {})}
    for protocol in ("sacn", "artnet", "ddp", "multisync"):
        if inputs.get(protocol) is not False:
            inputs[protocol] = {"port": 0, **inputs.get(protocol, {})}
    return {"inputs": inputs, "web": {"bind": "127.0.0.1", "port": 0}}
