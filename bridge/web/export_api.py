"""The routes that give the patch as fixtures for a console."""

from .route import Route

EXPORT_ROUTES: list[Route] = []
