"""The routes that give the patch as fixtures for a console."""

from ..service.export_commands import ExportGdtf, ExportMvr, ExportQxf
from .backup_api import DownloadReply
from .route import Route

EXPORT_ROUTES: list[Route] = [
    Route("GET", "/api/export/mvr", ExportMvr, reply=DownloadReply(), allow_head=False),
    Route("GET", "/api/export/gdtf", ExportGdtf, reply=DownloadReply(), allow_head=False),
    Route("GET", "/api/export/qxf", ExportQxf, reply=DownloadReply(), allow_head=False),
]
