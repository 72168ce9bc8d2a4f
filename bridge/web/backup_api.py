"""The routes for backups, the support file and `doctor`."""

from .route import Route

BACKUP_ROUTES: list[Route] = []
