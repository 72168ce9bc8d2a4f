"""The backup file, the folder that a restore waits in, and the support file."""
