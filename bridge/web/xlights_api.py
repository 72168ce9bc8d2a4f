"""The routes behind xLights' Upload buttons and FPP Connect, which it uses for any Pi with FPP."""

from functools import partial

from ..config.text import MAX_BYTES
from ..sequences import library
from ..service import commands
from .access import Access
from .inputs import Constants, IgnoredBody, PathPart, UploadedPiece, XlightsDocument
from .replies import ConstantReply, EmptyReply
from .route import Route

_OUTPUT, _FILE = "/api/channel/output/", "/api/configfile/"
_NOT_DRIVEN = {
    _FILE + "co-other.json": "serial ports",
    _OUTPUT + "co-other": "virtual matrices",
    _OUTPUT + "channelOutputsJSON": "LED panels",
    _OUTPUT + "co-pwm": "PWM outputs",
    _OUTPUT + "co-bbbStrings": "a BeagleBone cape's ports",
}
# Only after this answer does xLights send a DDP controller's empty list, which shows that the
# controller has changed to DDP.
_INPUTS_ARE_OFF = {"channelInputs": [{"type": "universes", "enabled": 0, "universes": []}]}

_route = partial(Route, access=Access.XLIGHTS)
_no_action = partial(_route, command=None, inputs=(IgnoredBody(MAX_BYTES),), reply=EmptyReply())
_NO_RESTART = "Do nothing. An upload takes effect at once, so there is nothing to restart."

XLIGHTS_ROUTES = [
    _no_action("GET", "/config.php", summary="Tell xLights that it may upload."),
    _route("GET", "/api/system/info", commands.GetSystemInfo),
    _route(
        "GET",
        _FILE + "ci-universes.json",
        None,
        reply=ConstantReply(lambda: _INPUTS_ARE_OFF),
        summary="Ask xLights to send its inputs.",
    ),
    _route(
        "POST",
        _OUTPUT + "universeInputs",
        commands.UploadFromXlights,
        (Constants({"kind": "inputs"}), XlightsDocument()),
    ),
    _route("GET", _OUTPUT + "co-pixelStrings", commands.GetXlightsOutputs),
    _route(
        "POST",
        _OUTPUT + "co-pixelStrings",
        commands.UploadFromXlights,
        (Constants({"kind": "outputs"}), XlightsDocument()),
    ),
    *(
        _route(
            "GET",
            path,
            None,
            reply=ConstantReply(lambda: {"channelOutputs": []}),
            summary=f"Tell xLights that there are no {what}.",
        )
        for path, what in _NOT_DRIVEN.items()
    ),
    *(
        _route(
            "POST",
            path,
            commands.UploadUndrivenOutputs,
            (Constants({"what": what}), XlightsDocument()),
        )
        for path, what in _NOT_DRIVEN.items()
    ),
    _no_action("PUT", "/api/settings/restartFlag", summary=_NO_RESTART),
    _no_action("GET", "/api/system/fppd/restart", summary=_NO_RESTART),
    _route("GET", "/api/sequence/{name:[^/]+}/meta", commands.GetSequenceMeta, (PathPart("name"),)),
    _route(
        "PATCH",
        "/api/file/{folder:[a-z]+}",
        commands.UploadPiece,
        (PathPart("folder"), UploadedPiece(library.MAX_BYTES)),
    ),
]
