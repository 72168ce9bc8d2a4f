"""The routes of the HTTP API. Each names its command, and needs the token unless it says not."""

from ..sequences import library
from ..service import commands
from ..xlights import showfiles
from .access import Access
from .backup_api import BACKUP_ROUTES
from .export_api import EXPORT_ROUTES
from .inputs import (
    DraftBody,
    IfMatch,
    IgnoredBody,
    JsonBody,
    PatchBody,
    PathPart,
    QueryFlag,
    QueryList,
    QueryNote,
    QueryWord,
    ShowForm,
    StreamedBody,
)
from .links import LightsLinkReply, RoleReply
from .metrics import CONTENT_TYPE, exposition
from .mqtt_api import MQTT_ROUTES
from .openapi import describe_api
from .replies import (
    ConstantReply,
    CsvReply,
    FeedReply,
    FileReply,
    HealthReply,
    JsonReply,
    JsonSnapshotReply,
    PatchReply,
    PicturesReply,
    SavedReply,
    SnapshotReply,
)
from .route import Route
from .system_api import SYSTEM_ROUTES
from .xlights_api import XLIGHTS_ROUTES

_JSON = (JsonBody(),)
_NUMBER = (PathPart("number", is_number=True),)
_SEQUENCE, _NAME = "/api/sequences/{name:[^/]+}", PathPart("name")
_CHECK, _ID = "/api/check/{id:[0-9a-f]+}", PathPart("id")
_COMPUTER, _ADDRESS = "/api/xlights/allowed/{address:[^/]+}", PathPart("address")

ROUTES: list[Route] = [
    # Reading the state.
    Route(
        "GET",
        "/healthz",
        commands.GetHealth,
        reply=HealthReply(),
        access=Access.PUBLIC,
        never_waits=True,
    ),
    Route(
        "GET",
        "/metrics",
        commands.GetStatus,
        reply=SnapshotReply(exposition, CONTENT_TYPE),
        access=Access.PUBLIC,
        summary="Read the state of the bridge as Prometheus metrics.",
    ),
    Route(
        "GET", "/api/status", commands.GetStatus, reply=JsonSnapshotReply(), access=Access.PUBLIC
    ),
    Route(
        "GET",
        "/api/overview",
        None,
        (QueryNote("after", "The `clock` of the last answer, to wait for the next."),),
        FeedReply(),
        Access.PUBLIC,
        summary="Read the state as the page shows it. With `after`, wait a second for a change.",
    ),
    Route(
        "GET",
        "/api/pixels",
        commands.PreviewChains,
        (QueryList("chain", field="chains"),),
        PicturesReply(),
        Access.PUBLIC,
    ),
    Route(
        "GET",
        "/api/universes/{number:[0-9]{1,5}}",
        commands.GetLevels,
        _NUMBER,
        access=Access.PUBLIC,
    ),
    Route(
        "GET",
        "/api/openapi.json",
        None,
        reply=ConstantReply(lambda: describe_api(ROUTES)),
        access=Access.PUBLIC,
        summary="Read this description of the API.",
    ),
    # Tokens.
    Route(
        "GET",
        "/api/access",
        None,
        reply=RoleReply(),
        access=Access.LIGHTS,
        summary="Ask what the token allows.",
    ),
    Route(
        "GET",
        "/api/lights-link",
        None,
        reply=LightsLinkReply(),
        summary="Read the link that allows only looks and zones.",
    ),
    # The guided check.
    Route("POST", "/api/check", commands.StartCheck, _JSON),
    Route("POST", f"{_CHECK}/answer", commands.AnswerCheck, (JsonBody(in_path="id"), _ID)),
    Route("POST", f"{_CHECK}/renew", commands.RenewCheck, (IgnoredBody(), _ID)),
    Route("DELETE", _CHECK, commands.EndCheck, (IgnoredBody(), _ID)),
    # Tests and Blackout.
    Route("POST", "/api/override", commands.SetOverride, _JSON, invalid_is_400=True),
    Route("DELETE", "/api/override", commands.ReleaseOverride, (IgnoredBody(), QueryWord("only"))),
    # Zones and looks.
    Route("POST", "/api/look", commands.ApplyLook, _JSON, access=Access.LIGHTS),
    Route("POST", "/api/looks", commands.SaveLook, _JSON),
    Route(
        "PUT",
        "/api/zones/{name:[^/]+}",
        commands.SetZone,
        (JsonBody(in_path="name"), _NAME),
        access=Access.LIGHTS,
    ),
    Route(
        "DELETE",
        "/api/zones/{name:[^/]+}",
        commands.ReleaseZone,
        (IgnoredBody(), _NAME),
        access=Access.LIGHTS,
    ),
    # The patch.
    Route("POST", "/api/reload", commands.ReloadPatch, (IgnoredBody(),)),
    Route("GET", "/api/patch", commands.ReadPatch, reply=PatchReply()),
    Route(
        "PUT",
        "/api/patch",
        commands.SavePatch,
        (PatchBody(), IfMatch(required=True), QueryFlag("before_reboot")),
        SavedReply(),
    ),
    Route("POST", "/api/patch/confirm", commands.ConfirmPatch, reply=SavedReply()),
    Route("POST", "/api/patch/draft", commands.EditDraft, (DraftBody(),)),
    Route(
        "POST",
        "/api/patch/import",
        commands.ImportShow,
        (ShowForm(len(showfiles.ROOTS), showfiles.MAX_BYTES),),
    ),
    Route("GET", "/api/patch/versions", commands.ListVersions),
    Route(
        "GET",
        "/api/patch/versions/{number:[0-9]{1,9}}",
        commands.ReadVersion,
        _NUMBER,
        PatchReply(),
    ),
    Route("GET", "/api/sheet", commands.GetSheet),
    Route("GET", "/api/sheet.csv", commands.GetSheet, reply=CsvReply()),
    Route(
        "POST",
        "/api/boot",
        commands.ApplyBootChanges,
        (IfMatch(required=False),),
        JsonReply(statuses=(202,)),
    ),
    # Sequences and the master.
    Route("GET", "/api/sequences", commands.ListSequences),
    Route("GET", _SEQUENCE, commands.FindSequence, (_NAME,), FileReply(), allow_head=False),
    Route(
        "PUT",
        _SEQUENCE,
        commands.UploadSequence,
        (_NAME, StreamedBody(library.MAX_BYTES), QueryFlag("replace")),
    ),
    Route("DELETE", _SEQUENCE, commands.DeleteSequence, (_NAME,)),
    Route("POST", "/api/playback", commands.PlaySequence, _JSON),
    Route("DELETE", "/api/playback", commands.StopSequence),
    Route("PUT", "/api/startup-sequence", commands.SetStartupSequence, _JSON),
    Route("POST", "/api/recording", commands.StartRecording, _JSON),
    Route("DELETE", "/api/recording", commands.FinishRecording),
    Route("POST", "/api/scene", commands.CaptureScene, _JSON),
    Route("PUT", "/api/master", commands.SetMaster, _JSON),
    # xLights.
    Route("GET", "/api/xlights/allowed", commands.ListAllowedComputers),
    Route("PUT", _COMPUTER, commands.AllowComputer, (IgnoredBody(), _ADDRESS)),
    Route("DELETE", _COMPUTER, commands.WithdrawComputer, (IgnoredBody(), _ADDRESS)),
    *XLIGHTS_ROUTES,
    *BACKUP_ROUTES,
    *EXPORT_ROUTES,
    *MQTT_ROUTES,
    *SYSTEM_ROUTES,
]
