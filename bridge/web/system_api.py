"""The routes that need the root helper."""

from .route import Route

SYSTEM_ROUTES: list[Route] = []
