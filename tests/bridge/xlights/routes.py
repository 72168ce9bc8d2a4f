"""The ways in which a show reaches a patch: the command, the page and xLights' Upload buttons."""

import base64
import json
import zlib
from dataclasses import dataclass

import yaml

from bridge.editing.importing import import_into_draft
from bridge.editing.uploading import apply_upload, port_settings
from bridge.pi.host import Host
from tests.support.process import cli
from tests.support.shows import write_show

STRING_DEFAULTS = {"groupCount": 0, "reverse": 0, "zigZag": 0, "nullNodes": 0, "endNulls": 0}
STRING_DEFAULTS |= {"colorOrder": "RGB", "brightness": 100, "gamma": "1"}


@dataclass
class Result:
    text: str
    notes: str

    @property
    def data(self):
        return yaml.safe_load(self.text)

    @property
    def segments(self):
        return [segment for chain in self.data["chains"] for segment in chain["segments"]]


def string(name, start, count, **settings):
    """Return a string as xLights uploads it. `start` counts from 1."""
    place = {"description": name, "startChannel": start - 1, "pixelCount": count}
    return place | STRING_DEFAULTS | settings


def by_command(folder, models, networks=None, *options):
    result = cli("import", "xlights", write_show(folder, models, networks), *options)
    assert result.exit_code == 0, result.stderr
    return Result(result.stdout, result.stderr)


def by_update(folder, text, models, networks=None):
    (patch := folder / "patch.yaml").write_text(text)
    notes = by_command(folder, models, networks, "--update", patch).notes
    return Result(patch.read_text(), notes)


def by_page(folder, text, models, networks=None, **choices):
    files = [[path.read_bytes()] for path in write_show(folder, models, networks).glob("*.xml")]
    request = {"text": text, "on_disk": text, "running": text, **choices}
    answer = import_into_draft(request, iter(files), Host(folder))
    return Result(answer["text"], "\n".join(answer["notes"]))


def by_upload(folder, text, strings=None, universes=None):
    request = {"on_disk": text}
    if strings is not None:
        ports = [{"portNumber": 0, "virtualStrings": strings}]
        request["outputs"] = json.dumps({"channelOutputs": [{"outputs": ports}]})
    if universes is not None:
        request["inputs"] = json.dumps({"channelInputs": [{"universes": universes}]})
    answer = apply_upload(request, Host(folder))
    assert "error" not in answer, answer
    return Result(answer["text"], "\n".join(answer["notes"]))


def read_back(folder, text):
    [port] = port_settings({"on_disk": text}, Host(folder))["channelOutputs"][0]["outputs"]
    return port["virtualStrings"]


def earlier_patch(*segments, spans=None, first=1):
    """Return a DDP controller's patch as an earlier release wrote it.

    With each segment's absolute start and channel count in `spans`, it has a record of the import.
    """
    chain = {"name": "port 1", "xlights_port": 1, "chip": "ws2811", "output": "virtual"}
    patch = {"version": 1, "x-xlights": {"controller": "pi"}}
    if spans:
        output = {"protocol": "DDP", "address": "", "universe": 0, "first": first}
        output |= {"size": 13999 * 512, "keeps_channel_numbers": False}
        recorded = [
            {"keys": keys, "start": start, "channels": count, "nulls": [0, 0], "plain": False}
            for keys, (start, count) in zip(segments, spans, strict=True)
        ]
        record = json.dumps({"outputs": [output], "ports": {1: recorded}}).encode()
        patch["x-xlights-last"] = base64.b64encode(zlib.compress(record)).decode()
    patch["chains"] = [chain | {"segments": list(segments)}]
    return yaml.safe_dump(patch, sort_keys=False, default_flow_style=None, width=999)


def ddp_segment(name, pixels, channel=1, universe=1, **keys):
    address = {"universe": universe, "channel": channel, "universe_size": 512}
    return {"name": name, "pixels": pixels, **address, "ddp_channel": channel, **keys}
