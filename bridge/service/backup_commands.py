"""The commands for backups, the support file and `doctor`."""
