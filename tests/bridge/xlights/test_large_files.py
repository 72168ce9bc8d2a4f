"""Large layouts, imported on the page within the worker's memory."""

import io
import json

import aiohttp
import pytest

from bridge.xlights import shapes
from tests.bridge.xlights.routes import by_command
from tests.support.live import TOKEN
from tests.support.patches import chain
from tests.support.shows import model

NETWORKS = b"""<Networks>
<Controller Name="pi"><network NetworkType="DDP" MaxChannels="3000"/></Controller>
<Controller Name="rest"><network NetworkType="NULL" MaxChannels="900000000"/></Controller>
</Networks>"""
PORT = '<ControllerConnection Port="1" Protocol="ws2811"/>'


def lines(count, padding=0):
    """Return models that are each chained to the next in the file. The last 100 are the Pi's."""
    for n in reversed(range(count)):
        start = f"&gt;line {n - 1}:1" if n else "1"
        place = "".join(f' Place{key}="{n}.{key:04}"' for key in range(padding))
        yield (
            f'<model name="line {n}" DisplayAs="Single Line" StringType="RGB Nodes" parm1="1" '
            f'parm2="10" StartChannel="{start}"{place}>{PORT}</model>'
        )


def grid(rows):
    row = ",".join(str(1 + n % 999) for n in range(2320))
    cells = ";".join([row] * rows)
    yield f'<model name="net" DisplayAs="Custom" CustomModel="{cells}">{PORT}</model>'


def numbered_grid(nodes):
    cells = ",".join(map(str, range(1, nodes + 1)))
    yield f'<model name="net" DisplayAs="Custom" CustomModel="{cells}">{PORT}</model>'


async def upload(live, models):
    layout = f"<xrgb><models>{''.join(models)}</models></xrgb>".encode()
    await live.start(chain())
    form = aiohttp.FormData()
    form.add_field("options", json.dumps({"text": live.path.read_text()}), filename="options")
    for content in (NETWORKS, layout):
        form.add_field("file", io.BytesIO(content), filename="show.xml")
    return len(layout) >> 20, *await live.request("POST", "api/patch/import", TOKEN, data=form)


@pytest.mark.parametrize(
    ("models", "mebibytes", "pixels"),
    [
        (lambda: lines(115_000), 20, 1000),
        (lambda: lines(80_000, padding=30), 60, 1000),
        (lambda: grid(2320), 19, 999),
        (lambda: numbered_grid(2_800_000), 20, 1000),
    ],
    ids=["many models", "models with positions", "one grid", "a grid with no number twice"],
)
async def test_a_large_layout_is_imported(live, models, mebibytes, pixels):
    size, status, answer = await upload(live, models())
    assert (status, size >= mebibytes) == (200, True), answer
    [port] = answer["data"]["chains"]
    assert sum(int(segment["pixels"]) for segment in port["segments"]) == pixels


async def test_a_layout_that_does_not_fit_is_sent_to_the_command(live):
    _, status, answer = await upload(live, grid(7000))
    assert (status, "pixelbridge import xlights" in answer["error"]) == (422, True), answer


@pytest.mark.parametrize("size", range(1, 12))
@pytest.mark.parametrize(
    "cells",
    [
        {"CustomModel": "101,,102;103,103,|104,,105;0,106"},
        {"CustomModelCompressed": "101,900,0;102,7,7; 103,8,8;103,9,9;104,1,1;105,2,2;106,3,3"},
    ],
)
def test_a_grid_is_counted_alike_wherever_it_is_cut(tmp_path, monkeypatch, cells, size):
    monkeypatch.setattr(shapes, "_GRID_PIECE", size)
    result = by_command(tmp_path, [model(DisplayAs="Custom", CustomStrings=2, **cells)])
    assert [segment["pixels"] for segment in result.segments] == [3, 3]
